-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
CREATE VIRTUAL TABLE f USING fts5(title, content = '');
CREATE TRIGGER t AFTER INSERT ON posts BEGIN INSERT INTO f (rowid, title) VALUES (new.id, new.title); END;

-- local
INSERT INTO posts (title) VALUES ('ann');

-- remote
INSERT INTO posts (title) VALUES ('bob');

-- query
SELECT title FROM posts WHERE id IN (SELECT rowid FROM f('bob'));

-- expect
bob
