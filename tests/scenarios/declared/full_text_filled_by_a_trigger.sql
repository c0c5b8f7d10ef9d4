-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY AUTOINCREMENT, body);
CREATE VIRTUAL TABLE f USING fts5(body);
CREATE TRIGGER t AFTER INSERT ON posts BEGIN INSERT INTO f (rowid, body) VALUES (new.rowid, new.body); END;

-- local
INSERT INTO posts (body) VALUES ('red');
INSERT INTO posts VALUES (7, '');
DELETE FROM posts WHERE id = 7;
DELETE FROM f WHERE rowid = 7;

-- remote
INSERT INTO posts (body) VALUES ('blue');

-- query
SELECT p.body FROM f JOIN posts p ON p.rowid = f.rowid WHERE f MATCH 'red' UNION ALL SELECT p.body FROM f JOIN posts p ON p.rowid = f.rowid WHERE f MATCH 'blue';

-- expect
red
blue
