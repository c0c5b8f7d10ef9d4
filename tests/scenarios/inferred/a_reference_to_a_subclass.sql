-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');
CREATE TABLE polls (post BIGINT PRIMARY KEY REFERENCES posts);
CREATE TABLE votes (who, poll_id);

-- local
INSERT INTO posts (title) VALUES ('ann');
INSERT INTO polls VALUES (3);
INSERT INTO votes VALUES ('ann', 3);

-- remote
INSERT INTO posts (title) VALUES ('bob');
INSERT INTO polls VALUES (3);
INSERT INTO votes VALUES ('bob', 3);

-- query
SELECT who, title FROM votes JOIN posts ON id = poll_id ORDER BY 1;

-- expect
ann|ann
bob|bob
