-- base
CREATE TABLE t (id TEXT PRIMARY KEY, a, b, ConcurrencyStamp);
INSERT INTO t VALUES ('k', 0, 0, 'x');

-- local
UPDATE t SET a = 1, ConcurrencyStamp = 'y';

-- remote
UPDATE t SET b = 1, ConcurrencyStamp = 'z';

-- query
SELECT a, b FROM t;

-- expect
1|1
