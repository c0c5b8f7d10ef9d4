-- base
CREATE TABLE order_items (order_id, quantity);
CREATE TABLE remarks (order_id, who);
INSERT INTO order_items VALUES (1, 1);

-- local
UPDATE order_items SET quantity = 2;
INSERT INTO remarks VALUES (1, 'ann');

-- remote
UPDATE order_items SET quantity = 2;
INSERT INTO remarks VALUES (1, 'bob');

-- expect a stop
it may be a total
