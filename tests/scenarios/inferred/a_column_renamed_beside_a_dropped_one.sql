-- base
CREATE TABLE t (id INTEGER PRIMARY KEY, a, b, c, d);

-- local
ALTER TABLE t DROP a;
ALTER TABLE t RENAME b TO x;

-- remote
INSERT INTO t VALUES (1, 'a', NULL, 'c', 'd');

-- expect a stop
t.a
