-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');
CREATE TABLE tags (id INTEGER PRIMARY KEY AUTOINCREMENT, who);
INSERT INTO tags (id) VALUES (2);
CREATE TABLE pins (who, thing_id);

-- local
INSERT INTO posts (title) VALUES ('ann');
INSERT INTO tags VALUES (3, 'ann');
INSERT INTO pins VALUES ('ann', 3);

-- remote
INSERT INTO posts (title) VALUES ('bob');
INSERT INTO tags VALUES (3, 'bob');
INSERT INTO pins VALUES ('bob', 3);

-- expect a stop
table = "tags"
