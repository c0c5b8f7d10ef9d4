-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');
INSERT INTO posts (title) VALUES ('WHO');
CREATE TABLE pins (who, what);
INSERT INTO pins (what) VALUES (1), (2), (3);

-- local
INSERT INTO posts (title) VALUES ('ann');
INSERT INTO pins VALUES ('ann', 4);

-- remote
INSERT INTO posts (title) VALUES ('bob');
INSERT INTO pins VALUES ('bob', 4);

-- expect a stop
pins.what holds 4
