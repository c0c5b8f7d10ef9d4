-- base
CREATE TABLE a (id INTEGER PRIMARY KEY AUTOINCREMENT, name);
CREATE TABLE profile (id INTEGER PRIMARY KEY REFERENCES a, name);
CREATE TABLE b (a TEXT REFERENCES profile, n, name, PRIMARY KEY (a, n)) WITHOUT ROWID;
CREATE TABLE c (n, a TEXT, name, FOREIGN KEY (a, n) REFERENCES b);

-- local
INSERT INTO a VALUES (1, 'x');
INSERT INTO profile VALUES (1, 'x');
INSERT INTO b VALUES (1, 1, 'x');
INSERT INTO c VALUES (1, 1, 'x');

-- remote
INSERT INTO a VALUES (1, 'y');
INSERT INTO profile VALUES (1, 'y');
INSERT INTO b VALUES (1, 1, 'y');
INSERT INTO c VALUES (1, 1, 'y');

-- query
SELECT a.name, p.name, b.name, c.name FROM c JOIN b USING (a, n) JOIN profile p ON p.id = b.a JOIN a ON a.id = p.id ORDER BY 1;

-- expect
x|x|x|x
y|y|y|y
