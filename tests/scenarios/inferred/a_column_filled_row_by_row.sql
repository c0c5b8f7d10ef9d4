-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');

-- local
CREATE TABLE n (id INTEGER PRIMARY KEY, title, slug NOT NULL);
INSERT INTO n SELECT *, upper(title) FROM posts;
DROP TABLE posts;
ALTER TABLE n RENAME TO posts;

-- remote
INSERT INTO posts VALUES (3, 'bob');

-- expect a stop
NOT NULL column posts.slug
