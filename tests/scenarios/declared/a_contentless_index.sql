-- base
CREATE VIRTUAL TABLE f USING fts5(body, content = '');

-- local
INSERT INTO f (rowid, body) VALUES (1, 'x');

-- remote
INSERT INTO f (rowid, body) VALUES (2, 'y');

-- expect a stop
virtual table f
