-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');
CREATE TABLE content_types (id INTEGER PRIMARY KEY, app_label, model);
INSERT INTO content_types VALUES (1, 'blog', 'post');
CREATE TABLE log (who, content_type_id REFERENCES content_types, object_id TEXT);

-- local
INSERT INTO posts (title) VALUES ('ann');
INSERT INTO log VALUES ('ann', 1, last_insert_rowid());

-- remote
INSERT INTO posts (title) VALUES ('bob');
INSERT INTO log VALUES ('bob', 1, last_insert_rowid());

-- query
SELECT who, title FROM log JOIN posts ON id = object_id ORDER BY 1;

-- expect
ann|ann
bob|bob
