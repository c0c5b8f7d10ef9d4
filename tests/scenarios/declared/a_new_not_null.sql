-- base
CREATE TABLE t (id TEXT PRIMARY KEY, v);

-- local
DROP TABLE t;
CREATE TABLE t (id TEXT PRIMARY KEY, v NOT NULL);

-- remote
INSERT INTO t VALUES ('k', NULL);

-- expect a stop
NOT NULL constraint failed: t.v
