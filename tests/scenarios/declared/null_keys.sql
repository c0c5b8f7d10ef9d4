-- base
CREATE TABLE t (k TEXT PRIMARY KEY, v);
INSERT INTO t VALUES (NULL, 1);

-- local
INSERT INTO t VALUES (NULL, 2);

-- remote
UPDATE t SET v = 3;

-- query
SELECT v FROM t ORDER BY 1;

-- expect
2
3
