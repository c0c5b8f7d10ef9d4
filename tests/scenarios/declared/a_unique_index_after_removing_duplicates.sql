-- base
CREATE TABLE t (id TEXT PRIMARY KEY, a, b);
INSERT INTO t VALUES ('k', 1, 1), ('l', 1, 1);

-- local
UPDATE t SET a = 2 WHERE id = 'l';
CREATE UNIQUE INDEX u ON t (a);

-- remote
INSERT INTO t VALUES ('m', 3, 3);

-- query
SELECT a FROM t ORDER BY 1;

-- expect
1
2
3
