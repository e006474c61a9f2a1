-- Savepoints that are nested, reused, spelt in another case, and larger than a block.
CREATE TABLE t (id INT PRIMARY KEY, v CHAR(200) DEFAULT 'filler');
CREATE TABLE u (id INT PRIMARY KEY);
CREATE TABLE m (id INT) ENGINE=MyISAM;
BEGIN; SAVEPOINT early; INSERT INTO t (id) VALUES (100); INSERT INTO m VALUES (1); ROLLBACK TO early;
INSERT INTO t (id) VALUES (1); SAVEPOINT `a b`; INSERT INTO u VALUES (1); SAVEPOINT inner_one;
INSERT INTO t SELECT seq, REPEAT('x', 200) FROM seq_10_to_9000; INSERT INTO m VALUES (2); ROLLBACK TO INNER_ONE;
INSERT INTO t (id) VALUES (2); INSERT INTO m VALUES (3); ROLLBACK TO inner_one; INSERT INTO t (id) VALUES (3);
INSERT INTO m VALUES (4); ROLLBACK TO `a b`; INSERT INTO t (id) VALUES (4); COMMIT;
BEGIN; INSERT INTO t (id) VALUES (5); INSERT INTO m VALUES (5); ROLLBACK;
-- stream t: create +2
-- stream u: create
-- stream m: create +5
