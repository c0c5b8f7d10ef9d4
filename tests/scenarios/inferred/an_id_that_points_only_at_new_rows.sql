-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');
CREATE TABLE pins (who, object_id);
INSERT INTO pins VALUES (NULL, 1), (NULL, 2);

-- local
INSERT INTO posts (title) VALUES ('ann');
INSERT INTO pins VALUES ('ann', 3);

-- remote
INSERT INTO posts (title) VALUES ('bob');
INSERT INTO pins VALUES ('bob', 3);

-- query
SELECT who, title FROM pins JOIN posts ON id = object_id WHERE who NOT NULL ORDER BY 1;

-- expect
ann|ann
bob|bob
