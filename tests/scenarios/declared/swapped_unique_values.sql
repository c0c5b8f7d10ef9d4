-- base
CREATE TABLE t (id INTEGER PRIMARY KEY, v UNIQUE, w);
INSERT INTO t VALUES (1, 'a', 0), (2, 'b', 0);

-- local
UPDATE t SET v = v || v;
UPDATE t SET v = iif(id = 1, 'b', 'a');

-- remote
UPDATE t SET w = id;

-- query
SELECT * FROM t;

-- expect
1|b|1
2|a|2
