-- base
CREATE TABLE user_stats (user_id, followers_count);
CREATE TABLE follows (user_id, followed_user_id);
INSERT INTO user_stats VALUES (1, 0);

-- local
INSERT INTO follows VALUES (2, 1);
UPDATE user_stats SET followers_count = 1;

-- remote
INSERT INTO follows VALUES (3, 1);
UPDATE user_stats SET followers_count = 1;

-- query
SELECT followers_count FROM user_stats;

-- expect
2
