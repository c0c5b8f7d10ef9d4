-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');
CREATE TABLE likes (Id INTEGER PRIMARY KEY, PostId TEXT, who);

-- local
INSERT INTO posts (title) VALUES ('ann');
INSERT INTO likes VALUES (NULL, last_insert_rowid(), 'ann');

-- remote
INSERT INTO posts (title) VALUES ('bob');
INSERT INTO likes VALUES (NULL, last_insert_rowid(), 'bob');

-- query
SELECT who, title FROM likes JOIN posts p ON p.id = PostId ORDER BY 1;

-- expect
ann|ann
bob|bob
