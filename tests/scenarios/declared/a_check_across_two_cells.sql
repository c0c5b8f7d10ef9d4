-- base
CREATE TABLE t (id TEXT PRIMARY KEY, a, b, CHECK (a + b < 10));
INSERT INTO t VALUES ('k', 1, 1);

-- local
UPDATE t SET a = 8;

-- remote
UPDATE t SET b = 8;

-- expect a stop
row 'k' of t would break CHECK (a + b < 10)
