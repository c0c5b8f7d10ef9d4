-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');

-- local
INSERT INTO posts VALUES (84213, 'ann');

-- remote
INSERT INTO posts VALUES (84213, 'bob');

-- expect a stop
id 84213 into posts
