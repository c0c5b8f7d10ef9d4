-- base
CREATE TABLE jobs (who, state_id);
INSERT INTO jobs VALUES (NULL, 1);
CREATE TABLE logs (id INTEGER PRIMARY KEY, who);

-- local
INSERT INTO jobs VALUES ('ann', 1);
INSERT INTO logs VALUES (1, 'ann');

-- remote
INSERT INTO jobs VALUES ('bob', 1);
INSERT INTO logs VALUES (1, 'bob');

-- query
SELECT DISTINCT state_id FROM jobs;

-- expect
1
