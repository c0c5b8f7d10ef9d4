-- base
CREATE TABLE days (day TEXT PRIMARY KEY, n);
CREATE TABLE visits (day, who);
CREATE TRIGGER t AFTER INSERT ON visits BEGIN INSERT INTO days VALUES (new.day, 1) ON CONFLICT DO UPDATE SET n = n + 1; END;

-- local
INSERT INTO visits VALUES ('monday', 'ann');

-- remote
INSERT INTO visits VALUES ('monday', 'bob');

-- query
SELECT n FROM days;

-- expect
2
