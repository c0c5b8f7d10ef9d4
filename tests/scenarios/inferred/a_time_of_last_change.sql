-- base
CREATE TABLE t (id TEXT PRIMARY KEY, a, b, updatedAt);
INSERT INTO t VALUES ('k', 0, 0, '2025-01-01 00:00');

-- local
UPDATE t SET a = 1, updatedAt = '2025-01-03T00:00:00+12:00';

-- remote
UPDATE t SET b = 1, updatedAt = '2025-01-02 20:00:00Z';

-- query
SELECT * FROM t;

-- expect
k|1|1|2025-01-02 20:00:00Z
