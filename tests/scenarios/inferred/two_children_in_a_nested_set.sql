-- base
CREATE TABLE t (id INTEGER PRIMARY KEY, parent_id, lft, rgt, who);
INSERT INTO t VALUES (1, NULL, 1, 2, 'old');

-- local
UPDATE t SET rgt = 4;
INSERT INTO t VALUES (2, 1, 2, 3, 'ann');

-- remote
UPDATE t SET rgt = 4;
INSERT INTO t VALUES (2, 1, 2, 3, 'bob');

-- expect a stop
would no longer nest
