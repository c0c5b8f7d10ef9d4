-- base
CREATE TABLE notes (id TEXT PRIMARY KEY, body);
INSERT INTO notes VALUES ('a', 'one');

-- local
ALTER TABLE notes ADD x;
UPDATE notes SET x = 1;
CREATE TABLE p (v);
INSERT INTO p VALUES (3);

-- remote
ALTER TABLE notes ADD y;
UPDATE notes SET y = 2;
CREATE VIEW q AS SELECT 4 AS w;

-- query
SELECT x, y, v, w FROM notes, p, q;

-- expect
1|2|3|4
