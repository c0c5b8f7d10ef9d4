-- base
CREATE TABLE t (id INTEGER PRIMARY KEY, a, b);
INSERT INTO t VALUES (1, 'a1', 'b1');

-- local
ALTER TABLE t RENAME a TO x;
ALTER TABLE t RENAME b TO a;
ALTER TABLE t RENAME x TO b;

-- remote
INSERT INTO t VALUES (2, 'a2', 'b2');

-- query
SELECT a, b FROM t;

-- expect
b1|a1
b2|a2
