-- base
CREATE TABLE tracks (id INT, list, who, UNIQUE (list, id));
INSERT INTO tracks VALUES (1, 'l', 'old');

-- local
INSERT INTO tracks VALUES (2, 'l', 'ann');

-- remote
INSERT INTO tracks VALUES (2, 'l', 'bob');

-- expect a stop
`sequence = { column = "id"
