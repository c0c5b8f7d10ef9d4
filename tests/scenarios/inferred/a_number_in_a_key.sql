-- base
CREATE TABLE lines (doc, line_no INTEGER, who, PRIMARY KEY (doc, line_no));
INSERT INTO lines VALUES ('d', 1, 'old');
CREATE TABLE remarks (who TEXT PRIMARY KEY, doc, line_no, FOREIGN KEY (doc, line_no) REFERENCES lines);

-- local
INSERT INTO lines VALUES ('d', 2, 'ann');
INSERT INTO remarks VALUES ('ann', 'd', 2);

-- remote
INSERT INTO lines VALUES ('d', 2, 'bob');
INSERT INTO remarks VALUES ('bob', 'd', 2);

-- query
SELECT r.who, l.who FROM remarks r JOIN lines l USING (doc, line_no) ORDER BY 1;

-- expect
ann|ann
bob|bob
