-- base
CREATE TABLE tags (id TEXT PRIMARY KEY, name UNIQUE);
CREATE TABLE tagged (who TEXT PRIMARY KEY, tag);

-- local
INSERT INTO tags VALUES (hex(randomblob(16)), 'news');
INSERT INTO tagged SELECT 'ann', id FROM tags;

-- remote
INSERT INTO tags VALUES (hex(randomblob(16)), 'news');
INSERT INTO tagged SELECT 'bob', id FROM tags;

-- query
SELECT who, name FROM tagged JOIN tags ON id = tag ORDER BY 1;

-- expect
ann|news
bob|news
