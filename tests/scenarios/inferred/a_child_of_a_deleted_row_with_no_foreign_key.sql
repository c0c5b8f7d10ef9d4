-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');
CREATE TABLE likes (post_id);

-- local
DELETE FROM posts WHERE id = 1;

-- remote
INSERT INTO likes VALUES (1);

-- expect a stop
would break a foreign key
