-- base
CREATE TABLE log (name, n);
INSERT INTO log VALUES ('a', 0), ('b', 0), ('c', 0), ('d', 0);

-- local
DELETE FROM log WHERE name = 'a';
VACUUM;
INSERT INTO log VALUES ('e', 0);

-- remote
UPDATE log SET n = 1 WHERE name = 'c';
INSERT INTO log VALUES ('f', 0);

-- query
SELECT * FROM log ORDER BY 1;

-- expect
b|0
c|1
d|0
e|0
f|0
