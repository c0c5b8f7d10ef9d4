-- base
CREATE TABLE t (id TEXT PRIMARY KEY, a, b);
INSERT INTO t VALUES ('k', 1, 1), ('l', 1, 1);

-- local
ALTER TABLE t DROP b;

-- remote
CREATE TRIGGER g AFTER INSERT ON t BEGIN SELECT new.b; END;

-- expect a stop
trigger g
