-- base
CREATE TABLE parent (id INTEGER PRIMARY KEY AUTOINCREMENT, name);
CREATE TABLE child (id INTEGER PRIMARY KEY AUTOINCREMENT, parent REFERENCES parent, name);
INSERT INTO parent (name) VALUES ('old');

-- local
INSERT INTO parent (name) VALUES ('twin');
INSERT INTO child (parent, name) VALUES (last_insert_rowid(), 'twin');

-- remote
INSERT INTO parent (name) VALUES ('twin');
INSERT INTO child (parent, name) VALUES (last_insert_rowid(), 'twin');
UPDATE parent SET name = 'new' WHERE id = 1;

-- query
SELECT c.name, p.name FROM child c LEFT JOIN parent p ON p.id = c.parent ORDER BY 1;

-- expect
twin|twin
