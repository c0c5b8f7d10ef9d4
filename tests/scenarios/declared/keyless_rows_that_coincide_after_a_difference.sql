-- base
CREATE TABLE log (line);

-- local
INSERT INTO log VALUES ('x'), ('done');

-- remote
INSERT INTO log VALUES ('y'), ('done');

-- query
SELECT line FROM log ORDER BY 1;

-- expect
done
done
x
y
