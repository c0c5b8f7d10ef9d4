-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');
INSERT INTO posts (title) VALUES ('WHO');
INSERT INTO posts (title) VALUES ('WHO');
INSERT INTO posts (title) VALUES ('WHO');

-- local
ALTER TABLE posts ADD slug;
UPDATE posts SET slug = upper(title);

-- remote
INSERT INTO posts (title) VALUES ('bob');

-- expect a stop
filled it in every row
