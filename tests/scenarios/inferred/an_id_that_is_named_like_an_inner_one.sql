-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');
CREATE TABLE pins (who TEXT PRIMARY KEY, display_id);

-- local
INSERT INTO posts (title) VALUES ('ann');
INSERT INTO pins VALUES ('ann', 3);

-- remote
INSERT INTO posts (title) VALUES ('bob'), ('bob');
INSERT INTO pins VALUES ('bob', 3), ('eve', 3);

-- expect a stop
pins.display_id holds 3
