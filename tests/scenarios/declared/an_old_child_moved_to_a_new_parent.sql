-- base
CREATE TABLE parent (id INTEGER PRIMARY KEY AUTOINCREMENT, name);
CREATE TABLE child (id INTEGER PRIMARY KEY AUTOINCREMENT, parent REFERENCES parent, name);
INSERT INTO parent (name) VALUES ('old');
INSERT INTO child VALUES (1, 1, 'moved');

-- local
INSERT INTO parent (name) VALUES ('x');
UPDATE child SET parent = 2;

-- remote
INSERT INTO parent (name) VALUES ('y');
INSERT INTO child (parent, name) VALUES (last_insert_rowid(), 'y');

-- query
SELECT c.name, p.name FROM child c LEFT JOIN parent p ON p.id = c.parent ORDER BY 1;

-- expect
moved|x
y|y
