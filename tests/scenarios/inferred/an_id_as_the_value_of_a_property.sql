-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');
CREATE TABLE meta (name, value TEXT);
INSERT INTO meta VALUES ('colour', 'red');

-- local
INSERT INTO posts (title) VALUES ('ann');
INSERT INTO meta VALUES ('cover of ann', 3);

-- remote
INSERT INTO posts (title) VALUES ('bob');
INSERT INTO meta VALUES ('cover of bob', 3);

-- expect a stop
adding a `when`
