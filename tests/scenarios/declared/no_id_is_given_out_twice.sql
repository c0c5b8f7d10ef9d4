-- base
CREATE TABLE parent (id INTEGER PRIMARY KEY AUTOINCREMENT, name);
CREATE TABLE child (id INTEGER PRIMARY KEY AUTOINCREMENT, parent REFERENCES parent, name);
INSERT INTO parent (name) VALUES ('old');

-- local
INSERT INTO parent VALUES (9, 'x');
DELETE FROM parent WHERE id = 9;

-- remote
INSERT INTO parent (name) VALUES ('y');
INSERT INTO child (parent, name) VALUES (last_insert_rowid(), 'y');

-- query
SELECT seq FROM sqlite_sequence WHERE name = 'parent';

-- expect
9
