-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');
CREATE TABLE boards (who, layout);

-- local
INSERT INTO posts (title) VALUES ('ann');
INSERT INTO boards VALUES ('ann', json_object('cardIds', json_array(1, 3)));

-- remote
INSERT INTO posts (title) VALUES ('bob');
INSERT INTO boards VALUES ('bob', json_object('cardIds', json_array(1, 3)));

-- expect a stop
has 3 under "cardIds"
