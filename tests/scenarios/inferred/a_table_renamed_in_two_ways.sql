-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');

-- local
ALTER TABLE posts RENAME TO ann;

-- remote
ALTER TABLE posts RENAME TO bob;

-- expect a stop
renamed table posts to
