-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');

-- local
ALTER TABLE posts RENAME title TO ann;

-- remote
ALTER TABLE posts RENAME title TO bob;

-- expect a stop
renamed column posts.title to
