-- base
CREATE TABLE users (id TEXT PRIMARY KEY, email UNIQUE ON CONFLICT REPLACE);

-- local
INSERT INTO users VALUES ('a', 'x');

-- remote
INSERT INTO users VALUES ('b', 'x');

-- expect a stop
UNIQUE constraint failed: users.email
