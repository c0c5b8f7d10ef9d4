-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');
CREATE TABLE remarks (id INTEGER PRIMARY KEY, post_id, local_id, parent_id, who);
INSERT INTO remarks VALUES (1, 1, 1, NULL, 'old');

-- local
INSERT INTO remarks VALUES (2, 1, 2, 1, 'ann');

-- remote
INSERT INTO remarks VALUES (2, 1, 2, 1, 'bob');

-- expect a stop
the local_id 2
