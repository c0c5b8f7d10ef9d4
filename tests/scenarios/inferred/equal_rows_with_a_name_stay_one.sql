-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');
CREATE TABLE tags (id INTEGER PRIMARY KEY, name);
CREATE TABLE post_tags (id INTEGER PRIMARY KEY, post_id, tag_id);

-- local
INSERT INTO posts (title) VALUES ('ann');
INSERT INTO tags VALUES (1, 'news');
INSERT INTO post_tags VALUES (1, 3, 1);

-- remote
INSERT INTO posts (title) VALUES ('bob');
INSERT INTO tags VALUES (1, 'news');
INSERT INTO post_tags VALUES (1, 3, 1);

-- query
SELECT count(*), (SELECT count(*) FROM tags) FROM post_tags;

-- expect
2|1
