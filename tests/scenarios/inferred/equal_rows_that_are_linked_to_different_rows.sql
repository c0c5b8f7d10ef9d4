-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');
CREATE TABLE blocks (id INTEGER PRIMARY KEY, body);
CREATE TABLE post_blocks (id INTEGER PRIMARY KEY, post_id, block_id);

-- local
INSERT INTO posts (title) VALUES ('ann');
INSERT INTO blocks VALUES (1, '');
INSERT INTO post_blocks VALUES (1, 3, 1);

-- remote
INSERT INTO posts (title) VALUES ('bob');
INSERT INTO blocks VALUES (1, '');
INSERT INTO post_blocks VALUES (1, 3, 1);

-- query
SELECT count(DISTINCT block_id), (SELECT count(*) FROM blocks) FROM post_blocks;

-- expect
2|2
