-- A two-phase ALTER counts once, and not at all if it fails.
SET binlog_alter_two_phase=ON;
CREATE TABLE t (a INT, b INT);
INSERT INTO t VALUES (1, 2), (1, 3);
ALTER TABLE t RENAME COLUMN a TO b, RENAME COLUMN b TO a;
DELIMITER //
BEGIN NOT ATOMIC DECLARE CONTINUE HANDLER FOR SQLEXCEPTION BEGIN END; ALTER TABLE t ADD c INT, ADD UNIQUE (b); END//
DELIMITER ;
INSERT INTO t (a, b) VALUES (4, 5);
-- stream t: create +2 alter +
