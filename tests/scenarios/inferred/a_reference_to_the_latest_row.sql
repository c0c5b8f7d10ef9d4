-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');
CREATE TABLE blogs (id TEXT PRIMARY KEY, latest_post_id);
INSERT INTO blogs VALUES ('k', 2);

-- local
INSERT INTO posts (title) VALUES ('ann');
UPDATE blogs SET latest_post_id = 3;

-- remote
INSERT INTO posts (title) VALUES ('bob');
UPDATE blogs SET latest_post_id = 3;

-- query
SELECT latest_post_id FROM blogs;

-- expect
4
