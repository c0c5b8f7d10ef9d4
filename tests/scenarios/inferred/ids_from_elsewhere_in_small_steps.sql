-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');
INSERT INTO posts VALUES (5, 'fifth');

-- local
INSERT INTO posts VALUES (8, 'ann');

-- remote
INSERT INTO posts VALUES (8, 'bob');

-- expect a stop
id 8 into posts
