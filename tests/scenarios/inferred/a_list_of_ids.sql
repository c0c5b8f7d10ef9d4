-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');
CREATE TABLE lists (who TEXT PRIMARY KEY, post_ids);

-- local
INSERT INTO posts (title) VALUES ('ann');
INSERT INTO lists VALUES ('ann', json_array(1, last_insert_rowid()));

-- remote
INSERT INTO posts (title) VALUES ('bob');
INSERT INTO lists VALUES ('bob', json_array(1, last_insert_rowid()));

-- query
SELECT who, title FROM lists JOIN posts ON id = post_ids ->> 1 ORDER BY 1;

-- expect
ann|ann
bob|bob
