-- base
CREATE TABLE parent (id INTEGER PRIMARY KEY AUTOINCREMENT, name);
CREATE TABLE child (id INTEGER PRIMARY KEY AUTOINCREMENT, parent REFERENCES parent, name);
INSERT INTO parent (name) VALUES ('old');

-- local
DELETE FROM parent;

-- remote
INSERT INTO child (parent) VALUES (1);

-- expect a stop
row 1 of child would break a foreign key
