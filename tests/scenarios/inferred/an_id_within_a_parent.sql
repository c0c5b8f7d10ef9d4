-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');
CREATE TABLE tasks (id INTEGER PRIMARY KEY, post_id, inner_id, who);
INSERT INTO tasks VALUES (1, 1, 1, 'old');

-- local
INSERT INTO tasks VALUES (2, 1, 2, 'ann');

-- remote
INSERT INTO tasks VALUES (2, 1, 2, 'bob');

-- query
SELECT group_concat(inner_id) FROM tasks;

-- expect
1,2,3
