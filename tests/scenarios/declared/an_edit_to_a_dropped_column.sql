-- base
CREATE TABLE t (id TEXT PRIMARY KEY, a, b);
INSERT INTO t VALUES ('k', 1, 1), ('l', 1, 1);

-- local
ALTER TABLE t DROP b;

-- remote
UPDATE t SET b = 2;

-- expect a stop
column t.b
