-- base
CREATE TABLE t (id TEXT PRIMARY KEY, a, b);
INSERT INTO t VALUES ('k', 1, 1), ('l', 1, 1);

-- local
ALTER TABLE t ADD c TEXT;

-- remote
ALTER TABLE t ADD c REAL;

-- expect a stop
column t.c
