-- base
CREATE TABLE p (id TEXT PRIMARY KEY);
CREATE TABLE c (id TEXT PRIMARY KEY, p);

-- local
DROP TABLE c;
CREATE TABLE c (id TEXT PRIMARY KEY, p REFERENCES p);

-- remote
INSERT INTO c VALUES ('k', 'nobody');

-- expect a stop
row 'k' of c would break a foreign key
