-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');
CREATE TABLE links (who, post_from_id, post_to_id);

-- local
INSERT INTO posts (title) VALUES ('ann');
INSERT INTO links VALUES ('ann', 1, 3);

-- remote
INSERT INTO posts (title) VALUES ('bob');
INSERT INTO links VALUES ('bob', 1, 3);

-- query
SELECT who, title FROM links JOIN posts ON id = post_to_id ORDER BY 1;

-- expect
ann|ann
bob|bob
