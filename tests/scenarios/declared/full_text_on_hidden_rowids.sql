-- base
CREATE TABLE posts (id TEXT PRIMARY KEY, body);
CREATE VIRTUAL TABLE f USING fts5(body, content = posts);
CREATE TRIGGER t AFTER INSERT ON posts BEGIN INSERT INTO f (rowid, body) VALUES (new.rowid, new.body); END;

-- local
INSERT INTO posts VALUES ('r', 'red');

-- remote
INSERT INTO posts VALUES ('b', 'blue');

-- query
SELECT p.body FROM f JOIN posts p ON p.rowid = f.rowid WHERE f MATCH 'red' UNION ALL SELECT p.body FROM f JOIN posts p ON p.rowid = f.rowid WHERE f MATCH 'blue';

-- expect
red
blue
