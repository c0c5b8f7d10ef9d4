-- base
CREATE TABLE t (id INTEGER PRIMARY KEY AUTOINCREMENT, up REFERENCES t, name);

-- local
INSERT INTO t VALUES (1, 1, 'x'), (2, 1, 'x1');

-- remote
INSERT INTO t VALUES (1, 1, 'y'), (2, 1, 'y1'), (3, 2, 'y2');

-- query
SELECT t.name, up.name FROM t JOIN t up ON up.id = t.up ORDER BY 1;

-- expect
x|x
x1|x
y|y
y1|y
y2|y1
