-- base
CREATE TABLE pages (id INTEGER PRIMARY KEY, slug UNIQUE, body);

-- local
INSERT INTO pages VALUES (1, 'home', 'ann');

-- remote
INSERT INTO pages VALUES (1, 'home', 'bob');

-- expect a stop
`identity = ["slug"]`
