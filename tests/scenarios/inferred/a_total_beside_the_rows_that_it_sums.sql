-- base
CREATE TABLE funds (id INTEGER PRIMARY KEY);
CREATE TABLE fund_states (fund_id, currentamount);
CREATE TABLE gifts (fund_id, cents);
INSERT INTO funds VALUES (1);
INSERT INTO fund_states VALUES (1, 0);

-- local
INSERT INTO gifts VALUES (1, 30);
UPDATE fund_states SET currentamount = 30;

-- remote
INSERT INTO gifts VALUES (1, 50);
UPDATE fund_states SET currentamount = 50;

-- query
SELECT currentamount FROM fund_states;

-- expect
80
