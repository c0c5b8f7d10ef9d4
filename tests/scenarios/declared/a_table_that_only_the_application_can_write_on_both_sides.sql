-- base
CREATE TABLE t (v TEXT);
CREATE INDEX i ON t (shout(v));

-- local
INSERT INTO t VALUES ('x');

-- remote
INSERT INTO t VALUES ('y');

-- expect a stop
the application's own SQLite
