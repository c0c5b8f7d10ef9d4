-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title, comments_count);
INSERT INTO posts VALUES (1, 'old', 1);
CREATE TABLE comments (id INTEGER PRIMARY KEY AUTOINCREMENT, post_id INTEGER, who);
INSERT INTO comments VALUES (1, 1, 'old');

-- local
INSERT INTO comments VALUES (NULL, 1, 'ann');
UPDATE posts SET comments_count = comments_count + 7;

-- remote
INSERT INTO comments VALUES (NULL, 1, 'WHO');
UPDATE posts SET comments_count = comments_count + 9;

-- expect a stop
it may be a total
