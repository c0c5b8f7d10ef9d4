-- base
CREATE TABLE tags (id INTEGER PRIMARY KEY, name);
CREATE UNIQUE INDEX i ON tags (lower(name));

-- local
INSERT INTO tags VALUES (1, 'news');

-- remote
INSERT INTO tags VALUES (1, 'other'), (2, 'news');

-- query
SELECT name FROM tags ORDER BY 1;

-- expect
news
other
