-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');
CREATE TABLE threads (id INTEGER PRIMARY KEY, post_id, highest_number, who);
INSERT INTO threads VALUES (1, 1, 3, 'old');

-- local
INSERT INTO threads VALUES (2, 1, 1, 'ann');

-- remote
INSERT INTO threads VALUES (2, 1, 1, 'bob');

-- query
SELECT group_concat(highest_number) FROM threads;

-- expect
3,1,1
