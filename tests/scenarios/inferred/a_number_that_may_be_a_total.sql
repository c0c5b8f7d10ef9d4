-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title, weight);
INSERT INTO posts VALUES (1, 'old', 1);
CREATE TABLE comments (id INTEGER PRIMARY KEY AUTOINCREMENT, post_id INTEGER, who);
INSERT INTO comments VALUES (1, 1, 'old');

-- local
INSERT INTO comments VALUES (NULL, 1, 'ann');
UPDATE posts SET weight = weight + 1;

-- remote
INSERT INTO comments VALUES (NULL, 1, 'bob');
UPDATE posts SET weight = weight + 1;

-- expect a stop
`columns = { weight = "sum" }`
