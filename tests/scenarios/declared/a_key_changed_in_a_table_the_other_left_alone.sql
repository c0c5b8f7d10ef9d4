-- base
CREATE TABLE t (id TEXT PRIMARY KEY, a, b);
INSERT INTO t VALUES ('k', 1, 1), ('l', 1, 1);
CREATE TABLE notes (id TEXT PRIMARY KEY, body);
INSERT INTO notes VALUES ('a', 'one');

-- local
CREATE TABLE n (n INTEGER PRIMARY KEY, id, a, b);
INSERT INTO n (id, a, b) SELECT * FROM t;
DROP TABLE t;
ALTER TABLE n RENAME TO t;

-- remote
INSERT INTO notes (id) VALUES ('b');

-- query
SELECT count(*), sum(n) FROM t, notes;

-- expect
4|6
