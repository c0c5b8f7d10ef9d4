-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');
CREATE TABLE drafts (id INTEGER PRIMARY KEY, post_id, version, who);
INSERT INTO drafts VALUES (1, 1, 3, 'old');

-- local
INSERT INTO drafts VALUES (2, 1, 1, 'ann');

-- remote
INSERT INTO drafts VALUES (2, 1, 1, 'bob');

-- expect a stop
the version 1
