-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');
CREATE TABLE jobs (who TEXT PRIMARY KEY, payload);

-- local
INSERT INTO posts (title) VALUES ('ann');
INSERT INTO jobs VALUES ('ann', json_object('postId', 3));

-- remote
INSERT INTO posts (title) VALUES ('bob');
INSERT INTO jobs VALUES ('bob', json_object('postId', 3));

-- expect a stop
JSON in jobs.payload
