-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');
CREATE TABLE shots (id INTEGER PRIMARY KEY, post_id, sequence_id REFERENCES posts, who);
INSERT INTO shots VALUES (1, 1, 1, 'old');

-- local
INSERT INTO shots VALUES (2, 1, 2, 'ann');

-- remote
INSERT INTO shots VALUES (2, 1, 2, 'bob');

-- query
SELECT group_concat(sequence_id) FROM shots;

-- expect
1,2,2
