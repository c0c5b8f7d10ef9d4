-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');
INSERT INTO posts (title) VALUES ('WHO');
INSERT INTO posts (title) VALUES ('WHO');
INSERT INTO posts (title) VALUES ('WHO');

-- local
ALTER TABLE posts ADD stars DEFAULT 0;
UPDATE posts SET stars = 5 WHERE id > 1;

-- remote
INSERT INTO posts (title) VALUES ('bob');

-- query
SELECT stars FROM posts WHERE title = 'bob';

-- expect
0
