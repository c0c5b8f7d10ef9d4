-- base
CREATE TABLE t (id TEXT PRIMARY KEY, a, b);
INSERT INTO t VALUES ('k', 1, 1), ('l', 1, 1);

-- local
ALTER TABLE t DROP a;

-- remote
UPDATE t SET b = 2 WHERE id = 'k';
INSERT INTO t (id, b) VALUES ('m', 3);

-- query
SELECT * FROM t ORDER BY 1;

-- expect
k|2
l|1
m|3
