-- base
CREATE TABLE customers (id INTEGER PRIMARY KEY, name, created_at);
CREATE TABLE invoices (id TEXT PRIMARY KEY, customer REFERENCES customers);
INSERT INTO customers (name, created_at) VALUES ('first', '2025-01-01'), ('last', '2025-01-01');

-- local
DELETE FROM customers WHERE id = 2;
INSERT INTO customers (name, created_at) VALUES ('stranger', '2025-01-01');

-- remote
INSERT INTO invoices VALUES ('i', 2);

-- expect a stop
`immutable = ["name"]`
