-- base
CREATE TABLE t (id TEXT PRIMARY KEY, a, b);
INSERT INTO t VALUES ('k', 1, 1), ('l', 1, 1);

-- local
ALTER TABLE t DROP b;

-- remote
CREATE VIEW v AS SELECT b FROM t;

-- expect a stop
view v
