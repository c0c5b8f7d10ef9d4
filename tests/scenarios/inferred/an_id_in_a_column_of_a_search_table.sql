-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');
CREATE VIRTUAL TABLE words USING fts5(who, docid UNINDEXED);
INSERT INTO words (rowid, docid) VALUES (11, 1), (12, 2);

-- local
INSERT INTO posts (title) VALUES ('ann');
INSERT INTO words VALUES ('ann', 3);

-- remote
INSERT INTO posts (title) VALUES ('bob');
INSERT INTO words VALUES ('bob', 3);

-- query
SELECT who, title FROM words JOIN posts ON id = docid WHERE who NOT NULL ORDER BY 1;

-- expect
ann|ann
bob|bob
