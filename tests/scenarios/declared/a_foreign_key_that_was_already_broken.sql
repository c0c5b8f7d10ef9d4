-- base
CREATE TABLE parent (id INTEGER PRIMARY KEY AUTOINCREMENT, name);
CREATE TABLE child (id INTEGER PRIMARY KEY AUTOINCREMENT, parent REFERENCES parent, name);
INSERT INTO parent (name) VALUES ('old');
PRAGMA foreign_keys = OFF;
INSERT INTO child VALUES (1, 99, 'lost');

-- local
PRAGMA foreign_keys = OFF;
INSERT INTO child (parent, name) VALUES (98, 'stray');

-- remote
INSERT INTO parent (name) VALUES ('y');
INSERT INTO child (parent, name) VALUES (last_insert_rowid(), 'y');

-- query
SELECT c.name, p.name FROM child c LEFT JOIN parent p ON p.id = c.parent ORDER BY 1;

-- expect
lost|NULL
stray|NULL
y|y
