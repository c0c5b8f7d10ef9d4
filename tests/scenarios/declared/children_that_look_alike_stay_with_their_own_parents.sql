-- base
CREATE TABLE parent (id INTEGER PRIMARY KEY AUTOINCREMENT, name);
CREATE TABLE child (id INTEGER PRIMARY KEY AUTOINCREMENT, parent REFERENCES parent, name);
INSERT INTO parent (name) VALUES ('old');

-- local
INSERT INTO parent (name) VALUES ('x');
INSERT INTO child VALUES (1, 2, 'c');

-- remote
INSERT INTO parent (name) VALUES ('y');
INSERT INTO child VALUES (1, 2, 'c');

-- query
SELECT p.name FROM child c JOIN parent p ON p.id = c.parent ORDER BY 1;

-- expect
x
y
