-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');
CREATE TABLE ids (name PRIMARY KEY, next_val, max_players);
INSERT INTO ids VALUES ('posts', 3, 3);

-- local
INSERT INTO posts (title) VALUES ('ann');
UPDATE ids SET next_val = 4, max_players = 4;

-- remote
INSERT INTO posts (title) VALUES ('bob');
UPDATE ids SET next_val = 4, max_players = 4;

-- query
SELECT next_val, max_players FROM ids;

-- expect
5|4
