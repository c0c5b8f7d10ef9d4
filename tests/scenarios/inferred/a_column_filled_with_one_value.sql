-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');

-- local
CREATE TABLE n (id INTEGER PRIMARY KEY, title, stars NOT NULL);
INSERT INTO n SELECT *, 3 FROM posts;
DROP TABLE posts;
ALTER TABLE n RENAME TO posts;
INSERT INTO posts VALUES (3, 'ann', 5);

-- remote
INSERT INTO posts VALUES (3, 'bob');

-- query
SELECT title, stars FROM posts WHERE id > 2 ORDER BY 1;

-- expect
ann|5
bob|3
