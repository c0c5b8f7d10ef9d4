-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');
CREATE VIRTUAL TABLE search USING fts5(words);

-- local
INSERT INTO posts (title) VALUES ('ann');

-- remote
INSERT INTO posts (title) VALUES ('bob');
INSERT INTO search (rowid, words) VALUES (3, 'bob');

-- query
SELECT title FROM search JOIN posts ON id = search.rowid;

-- expect
bob
