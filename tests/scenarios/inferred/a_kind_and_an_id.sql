-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');
CREATE TABLE users (id INTEGER PRIMARY KEY);
INSERT INTO users VALUES (3);
CREATE TABLE pictures (who, owner_type, owner_id);

-- local
INSERT INTO posts (title) VALUES ('ann');
INSERT INTO pictures VALUES ('ann', 'Post', last_insert_rowid()), ('ann', 'User', 3);

-- remote
INSERT INTO posts (title) VALUES ('bob');
INSERT INTO pictures VALUES ('bob', 'Post', last_insert_rowid()), ('bob', 'User', 3);

-- query
SELECT who, title FROM pictures JOIN posts ON id = owner_id AND owner_type = 'Post' UNION ALL SELECT DISTINCT owner_type, owner_id FROM pictures WHERE owner_type = 'User' ORDER BY 1;

-- expect
User|3
ann|ann
bob|bob
