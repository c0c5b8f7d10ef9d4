-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');

-- local
ALTER TABLE posts RENAME TO articles;
INSERT INTO articles VALUES (3, 'ann');

-- remote
INSERT INTO posts VALUES (3, 'bob');
CREATE TABLE c (p REFERENCES posts);
INSERT INTO c VALUES (3);

-- query
SELECT title, k."table" FROM c JOIN articles a ON a.id = p, pragma_foreign_key_list('c') k;

-- expect
bob|articles
