-- base
CREATE TABLE notes (id TEXT PRIMARY KEY, body);
INSERT INTO notes VALUES ('a', 'one');

-- local
PRAGMA user_version = 5;

-- remote
INSERT INTO notes (id) VALUES ('b');

-- query
SELECT user_version, count(*) FROM pragma_user_version, notes;

-- expect
5|2
