-- base
CREATE TABLE departments (id INTEGER PRIMARY KEY, name);
CREATE TABLE desks (who, depart_id);

-- local
INSERT INTO departments VALUES (1, 'ann');
INSERT INTO desks VALUES ('ann', 1);

-- remote
INSERT INTO departments VALUES (1, 'bob');
INSERT INTO desks VALUES ('bob', 1);

-- query
SELECT who, name FROM desks JOIN departments ON id = depart_id ORDER BY 1;

-- expect
ann|ann
bob|bob
