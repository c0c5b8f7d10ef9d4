-- base
CREATE TABLE stock (item TEXT PRIMARY KEY, level);
INSERT INTO stock VALUES ('tea', 100);
CREATE TABLE sales (id INTEGER PRIMARY KEY, item, boxes, who);
CREATE TRIGGER sell AFTER INSERT ON sales BEGIN UPDATE stock SET level = level - 6 * new.boxes WHERE item = new.item; END;

-- local
INSERT INTO sales VALUES (NULL, 'tea', 2, 'ann');

-- remote
INSERT INTO sales VALUES (NULL, 'tea', 2, 'bob');

-- query
SELECT level FROM stock;

-- expect
76
