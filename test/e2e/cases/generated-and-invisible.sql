-- Generated and invisible columns are streamed like any other.
CREATE TABLE t (id INT PRIMARY KEY, secret INT INVISIBLE DEFAULT 7, twice INT AS (id * 2) VIRTUAL, body TEXT,
  head VARCHAR(3) AS (LEFT(body, 3)) VIRTUAL, size INT AS (LENGTH(body)) STORED);
INSERT INTO t (id, body) VALUES (1, 'first'), (2, 'second'), (3, NULL);
UPDATE t SET body = 'third' WHERE id = 3;
UPDATE t SET id = 10 WHERE id = 1;
DELETE FROM t WHERE id = 2;
-- stream t: create +3 ~2 -
