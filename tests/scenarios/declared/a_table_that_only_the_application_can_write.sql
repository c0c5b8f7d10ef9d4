-- base
CREATE TABLE notes (id TEXT PRIMARY KEY, body);
INSERT INTO notes VALUES ('a', 'one');
CREATE TABLE t (v TEXT COLLATE backwards UNIQUE);

-- local
INSERT INTO t VALUES ('x');

-- remote
INSERT INTO notes (id) VALUES ('b');

-- query
SELECT id, v FROM notes, t ORDER BY 1;

-- expect
a|x
b|x
