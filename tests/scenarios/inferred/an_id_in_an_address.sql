-- base
CREATE TABLE posts (id INTEGER PRIMARY KEY, title);
INSERT INTO posts (title) VALUES ('old'), ('older');
CREATE TABLE aliases (who, path);

-- local
INSERT INTO posts (title) VALUES ('ann');
INSERT INTO aliases VALUES ('ann', '/node/3');

-- remote
INSERT INTO posts (title) VALUES ('bob');
INSERT INTO aliases VALUES ('bob', '/node/3');

-- expect a stop
holds `/node/3`
