-- base
CREATE VIRTUAL TABLE f USING fts4(body);
INSERT INTO f VALUES ('old fox');

-- local
INSERT INTO f VALUES ('red fox');

-- remote
INSERT INTO f VALUES ('blue fox');
UPDATE f SET body = 'cat' WHERE rowid = 1;

-- query
SELECT body FROM f WHERE f MATCH 'fox' ORDER BY 1;

-- expect
blue fox
red fox
