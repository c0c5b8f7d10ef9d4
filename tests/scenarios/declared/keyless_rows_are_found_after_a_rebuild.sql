-- base
CREATE TABLE log (a, b);
INSERT INTO log (rowid, a) VALUES (2, 2), (3, 3), (4, 4);

-- local
CREATE TABLE n (a, b, c);
INSERT INTO n SELECT a, b, a FROM log;
DROP TABLE log;
ALTER TABLE n RENAME TO log;

-- remote
UPDATE log SET b = 1 WHERE a = 2;

-- query
SELECT a, c FROM log WHERE b;

-- expect
2|2
