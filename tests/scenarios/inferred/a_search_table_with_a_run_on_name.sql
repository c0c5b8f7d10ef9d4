-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');
CREATE VIRTUAL TABLE postindex USING fts5(words);

-- local
INSERT INTO posts (title) VALUES ('ann');
INSERT INTO postindex (rowid, words) VALUES (3, 'by' || 'ann');

-- remote
INSERT INTO posts (title) VALUES ('bob');
INSERT INTO postindex (rowid, words) VALUES (3, 'by' || 'bob');

-- query
SELECT substr(words, 3), title FROM postindex JOIN posts ON id = postindex.rowid ORDER BY 1;

-- expect
ann|ann
bob|bob
