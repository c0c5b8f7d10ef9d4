-- base
CREATE TABLE topics (id INTEGER PRIMARY KEY, who, topic_parent, root_id);

-- local
INSERT INTO topics VALUES (1, 'ann', 0, 1), (2, 'ann', 1, 1);

-- remote
INSERT INTO topics VALUES (1, 'bob', 0, 1), (2, 'bob', 1, 1);

-- query
SELECT t.who, p.who FROM topics t JOIN topics p ON p.id = t.topic_parent AND p.id = t.root_id ORDER BY 1;

-- expect
ann|ann
bob|bob
