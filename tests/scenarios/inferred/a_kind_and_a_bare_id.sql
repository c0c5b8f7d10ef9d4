-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');
CREATE TABLE files (who, type, id TEXT);
CREATE TABLE changes (who, collection, item TEXT);

-- local
INSERT INTO posts (title) VALUES ('ann');
INSERT INTO files VALUES ('ann', 'post', 3);
INSERT INTO changes VALUES ('ann', 'posts', 3);

-- remote
INSERT INTO posts (title) VALUES ('bob');
INSERT INTO files VALUES ('bob', 'post', 3);
INSERT INTO changes VALUES ('bob', 'posts', 3);

-- query
SELECT who, title FROM files JOIN changes USING (who) JOIN posts p ON p.id = files.id AND p.id = item ORDER BY 1;

-- expect
ann|ann
bob|bob
