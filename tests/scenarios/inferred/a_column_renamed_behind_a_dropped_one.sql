-- base
CREATE TABLE t (id INTEGER PRIMARY KEY, a, b, c, d);

-- local
ALTER TABLE t DROP a;
ALTER TABLE t RENAME c TO x;

-- remote
INSERT INTO t VALUES (1, NULL, 'b', 'c', 'd');

-- query
SELECT b, x, d FROM t;

-- expect
b|c|d
