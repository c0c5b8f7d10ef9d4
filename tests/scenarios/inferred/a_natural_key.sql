-- base
CREATE TABLE tags (id INTEGER PRIMARY KEY, name UNIQUE, created_at);
CREATE TABLE tagged (who TEXT PRIMARY KEY, tag_id);

-- local
INSERT INTO tags VALUES (1, 'news', '2025-01-02');
INSERT INTO tagged VALUES ('ann', 1);

-- remote
INSERT INTO tags VALUES (1, 'other', '2025-01-01'), (2, 'news', '2025-01-01');
INSERT INTO tagged VALUES ('bob', 2);

-- query
SELECT who, name, created_at FROM tagged JOIN tags ON id = tag_id ORDER BY 1;

-- expect
ann|news|2025-01-01
bob|news|2025-01-01
