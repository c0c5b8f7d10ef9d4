-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title, comments_count);
INSERT INTO posts VALUES (1, 'old', 1);
CREATE TABLE comments (id INTEGER PRIMARY KEY AUTOINCREMENT, post_id INTEGER, who);
INSERT INTO comments VALUES (1, 1, 'old');
CREATE TABLE blogs (id INTEGER PRIMARY KEY, total);
INSERT INTO blogs VALUES (1, 1);
ALTER TABLE posts ADD blog_id DEFAULT 1;

-- local
INSERT INTO comments VALUES (NULL, 1, 'ann');
UPDATE posts SET comments_count = comments_count + 1;
UPDATE blogs SET total = 2;

-- remote
INSERT INTO comments VALUES (NULL, 1, 'bob');
UPDATE posts SET comments_count = comments_count + 1;
UPDATE blogs SET total = 2;

-- query
SELECT total, comments_count FROM blogs, posts;

-- expect
3|3
