-- base
CREATE TABLE t (id TEXT PRIMARY KEY, a, b);
INSERT INTO t VALUES ('k', 1, 1), ('l', 1, 1);

-- local
UPDATE t SET a = 2;

-- remote
UPDATE t SET b = 3 WHERE id = 'k';

-- query
SELECT * FROM t;

-- expect
k|2|3
l|2|1
