-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');
CREATE TABLE drafts (post_id, content);

-- local
INSERT INTO posts (title) VALUES ('ann');
INSERT INTO drafts VALUES (3, json_object('pk', 3, 'by', 'ann'));

-- remote
INSERT INTO posts (title) VALUES ('bob');
INSERT INTO drafts VALUES (3, json_object('pk', 3, 'by', 'bob'));

-- expect a stop
has 3 under "pk"
