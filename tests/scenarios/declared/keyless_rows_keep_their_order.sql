-- base
CREATE TABLE log (who, n);

-- local
INSERT INTO log VALUES ('x', 1);

-- remote
INSERT INTO log VALUES ('y', 1), ('y', 2), ('y', 3);

-- query
SELECT n FROM log WHERE who = 'y' UNION ALL SELECT count(*) FROM log;

-- expect
1
2
3
4
