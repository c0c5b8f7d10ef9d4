-- base
CREATE TABLE t (id TEXT PRIMARY KEY, a, b);
INSERT INTO t VALUES ('k', 1, 1), ('l', 1, 1);

-- local
CREATE TABLE n (id TEXT PRIMARY KEY, b INTEGER NOT NULL CHECK (b > 0), a, at NOT NULL DEFAULT CURRENT_DATE);
INSERT INTO n (id, a, b) SELECT * FROM t;
DROP TABLE t;
ALTER TABLE n RENAME TO t;

-- remote
UPDATE t SET a = 5 WHERE id = 'k';
INSERT INTO t VALUES ('m', 6, 7);

-- query
SELECT id, a, b, length(at) FROM t ORDER BY 1;

-- expect
k|5|1|10
l|1|1|10
m|6|7|10
