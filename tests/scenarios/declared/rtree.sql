-- base
CREATE VIRTUAL TABLE r USING rtree(id, x0, x1, +label);
INSERT INTO r SELECT n, n, n, '' FROM (WITH RECURSIVE s(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM s WHERE n < 200) SELECT n FROM s);

-- local
UPDATE r SET x1 = 500 WHERE id = 3;
INSERT INTO r VALUES (300, 400, 600, 'x');

-- remote
UPDATE r SET x1 = 450, label = 'y' WHERE id = 150;
DELETE FROM r WHERE id = 9;

-- query
SELECT id, label FROM r WHERE x1 > 440 OR id = 9 ORDER BY 1;

-- expect
3|
150|y
300|x
