-- base
CREATE TABLE budgets (year INTEGER PRIMARY KEY, n);

-- local
INSERT INTO budgets VALUES (2026, 1);

-- remote
INSERT INTO budgets VALUES (2026, 2);

-- expect a stop
year 2026 into budgets
