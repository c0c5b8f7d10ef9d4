-- base
CREATE TABLE parent (id INTEGER PRIMARY KEY AUTOINCREMENT, name);
CREATE TABLE child (id INTEGER PRIMARY KEY AUTOINCREMENT, parent REFERENCES parent, name);
INSERT INTO parent (name) VALUES ('old');

-- local
INSERT INTO parent (name) VALUES ('open');
INSERT INTO child VALUES (1, 2, 'x');

-- remote
INSERT INTO parent (name) VALUES ('open');
INSERT INTO child VALUES (1, 2, 'y');

-- query
SELECT count(DISTINCT parent) FROM child;

-- expect
2
