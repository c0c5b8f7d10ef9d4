-- base
CREATE TABLE customers (id INTEGER PRIMARY KEY, name, created_at);
CREATE TABLE invoices (id TEXT PRIMARY KEY, customer REFERENCES customers);
INSERT INTO customers (name, created_at) VALUES ('first', '2025-01-01'), ('last', '2025-01-01');

-- local
UPDATE customers SET name = 'Last Ltd' WHERE id = 2;

-- remote
INSERT INTO invoices VALUES ('i', 2);

-- query
SELECT name FROM invoices JOIN customers c ON c.id = customer;

-- expect
Last Ltd
