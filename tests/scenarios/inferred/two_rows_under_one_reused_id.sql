-- base
CREATE TABLE customers (id INTEGER PRIMARY KEY, name, created_at);
CREATE TABLE invoices (id TEXT PRIMARY KEY, customer REFERENCES customers);
INSERT INTO customers (name, created_at) VALUES ('first', '2025-01-01'), ('last', '2025-01-01');

-- local
DELETE FROM customers WHERE id = 2;
INSERT INTO customers VALUES (NULL, 'ann', '2025-06-01');
INSERT INTO invoices VALUES ('ann', 2);

-- remote
DELETE FROM customers WHERE id = 2;
INSERT INTO customers VALUES (NULL, 'bob', '2025-06-01');
INSERT INTO invoices VALUES ('bob', 2);

-- query
SELECT i.id, name FROM invoices i JOIN customers c ON c.id = customer ORDER BY 1;

-- expect
ann|ann
bob|bob
