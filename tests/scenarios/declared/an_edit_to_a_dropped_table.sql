-- base
CREATE TABLE t (id TEXT PRIMARY KEY, a, b);
INSERT INTO t VALUES ('k', 1, 1), ('l', 1, 1);
CREATE TABLE notes (id TEXT PRIMARY KEY, body);
INSERT INTO notes VALUES ('a', 'one');

-- local
DROP TABLE notes;

-- remote
INSERT INTO notes (id) VALUES ('b');

-- expect a stop
table notes
