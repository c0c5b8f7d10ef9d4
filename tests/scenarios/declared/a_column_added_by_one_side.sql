-- base
CREATE TABLE notes (id TEXT PRIMARY KEY, body);
INSERT INTO notes VALUES ('a', 'one');

-- local
ALTER TABLE notes ADD stars DEFAULT 3;
CREATE INDEX i ON notes (stars);

-- remote
INSERT INTO notes (id) VALUES ('b');

-- query
SELECT id, stars FROM notes ORDER BY 1;

-- expect
a|3
b|3
