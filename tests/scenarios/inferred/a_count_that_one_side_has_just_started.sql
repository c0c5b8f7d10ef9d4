-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');
CREATE TABLE likes (post_id);

-- local
ALTER TABLE posts ADD likes_count DEFAULT 0;

-- remote
INSERT INTO likes VALUES (1);

-- expect a stop
posts.likes_count seems to count
