-- base
CREATE TABLE parent (id INTEGER PRIMARY KEY AUTOINCREMENT, name);
CREATE TABLE child (id INTEGER PRIMARY KEY AUTOINCREMENT, parent REFERENCES parent, name);
INSERT INTO parent (name) VALUES ('old');

-- local
INSERT INTO parent (name) VALUES ('x');
INSERT INTO child (parent, name) VALUES (last_insert_rowid(), 'x');

-- remote
INSERT INTO parent (name) VALUES ('y');
INSERT INTO child (parent, name) VALUES (last_insert_rowid(), 'y');
INSERT INTO parent (name) VALUES ('z');
INSERT INTO child (parent, name) VALUES (last_insert_rowid(), 'z');

-- query
SELECT c.name, p.name FROM child c LEFT JOIN parent p ON p.id = c.parent ORDER BY 1;

-- expect
x|x
y|y
z|z
