-- base
CREATE TABLE t (id TEXT PRIMARY KEY, last_poster, bumped, last_posted_at);
INSERT INTO t (id) VALUES ('k');

-- local
UPDATE t SET last_poster = 'ann', bumped = '2025-01-03', last_posted_at = '2025-01-03';

-- remote
UPDATE t SET last_poster = 'bob', bumped = '2025-01-02', last_posted_at = '2025-01-02';

-- query
SELECT * FROM t;

-- expect
k|ann|2025-01-03|2025-01-03
