-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');
CREATE TABLE steps (id INTEGER PRIMARY KEY, post_id, position, body);
INSERT INTO steps VALUES (1, 1, 1, 'a'), (2, 1, 2, 'b');

-- local
UPDATE steps SET position = 3 - position;

-- remote
UPDATE steps SET body = 'A' WHERE id = 1;

-- query
SELECT body FROM steps ORDER BY position;

-- expect
b
A
