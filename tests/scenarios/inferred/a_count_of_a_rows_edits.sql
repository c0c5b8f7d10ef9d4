-- base
CREATE TABLE t (id TEXT PRIMARY KEY, a, b, lock_version);
INSERT INTO t VALUES ('k', 0, 0, 0);

-- local
UPDATE t SET a = 1, lock_version = 1;

-- remote
UPDATE t SET b = 1, lock_version = 2;

-- query
SELECT * FROM t;

-- expect
k|1|1|3
