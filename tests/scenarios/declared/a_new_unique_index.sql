-- base
CREATE TABLE t (id TEXT PRIMARY KEY, v);
INSERT INTO t VALUES ('a', 1);

-- local
CREATE UNIQUE INDEX u ON t (v);

-- remote
INSERT INTO t VALUES ('b', 1);

-- expect a stop
UNIQUE constraint failed: t.v
