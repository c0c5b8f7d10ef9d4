-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');

-- local
ALTER TABLE posts RENAME title TO name;

-- remote
UPDATE posts SET title = 'old!' WHERE id = 1;
INSERT INTO posts VALUES (3, 'new');

-- query
SELECT name FROM posts;

-- expect
old!
older
new
