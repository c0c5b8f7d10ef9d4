-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');
CREATE TABLE drafts (id INTEGER PRIMARY KEY, post_id, version, who);
INSERT INTO drafts VALUES (1, 1, 1, 'old');

-- local
INSERT INTO drafts VALUES (NULL, 1, 2, 'ann'), (NULL, 1, 3, 'ann');

-- remote
INSERT INTO drafts VALUES (NULL, 1, 2, 'bob'), (NULL, 1, 3, 'bob');

-- query
SELECT group_concat(version) FROM drafts;

-- expect
1,2,3,4,5
