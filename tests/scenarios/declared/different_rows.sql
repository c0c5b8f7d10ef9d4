-- base
CREATE TABLE notes (id TEXT PRIMARY KEY, body);
INSERT INTO notes VALUES ('a', 'one');

-- local
INSERT INTO notes (id) VALUES ('b');

-- remote
INSERT INTO notes (id) VALUES ('c');

-- query
SELECT id FROM notes ORDER BY id;

-- expect
a
b
c
