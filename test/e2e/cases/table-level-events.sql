-- Each table-level event is a version, and DDL that changes nothing is none.
CREATE TABLE t (id INT PRIMARY KEY, v INT) PARTITION BY RANGE (id) (PARTITION low VALUES LESS THAN (10), PARTITION high VALUES LESS THAN MAXVALUE);
INSERT INTO t VALUES (1, 1), (11, 11);
ALTER TABLE t ADD INDEX (v), COMMENT 'no change';
OPTIMIZE TABLE t;
ALTER TABLE t DROP PARTITION low;
RENAME TABLE t TO moved;
DROP TABLE moved;
CREATE TABLE t (other INT);
INSERT INTO t VALUES (1);
-- stream t: create +2 alter rename create +
-- stream moved: rename drop
