-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');
CREATE TABLE schema_migrations (version);

-- local
ALTER TABLE posts ADD slug;
UPDATE posts SET slug = upper(title);
INSERT INTO schema_migrations VALUES (2);

-- remote
INSERT INTO posts (title) VALUES ('bob');

-- expect a stop
filled it in every row
