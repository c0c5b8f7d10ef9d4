-- base
CREATE TABLE versions (vid INTEGER PRIMARY KEY AUTOINCREMENT, title);
CREATE TABLE pages (who, vid);

-- local
INSERT INTO versions VALUES (1, 'ann');
INSERT INTO pages VALUES ('ann', 1);

-- remote
INSERT INTO versions VALUES (1, 'bob');
INSERT INTO pages VALUES ('bob', 1);

-- query
SELECT who, title FROM pages JOIN versions USING (vid) ORDER BY 1;

-- expect
ann|ann
bob|bob
