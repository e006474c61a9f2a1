-- The log does not name the session's default engine, which decides whether a unique key needs a hidden column.
SET default_storage_engine = MyISAM;
CREATE TABLE t (a BLOB UNIQUE, b INT, e VARCHAR(3000) CHARSET latin1 UNIQUE);
INSERT INTO t VALUES ('a', 1, 'e');
ALTER TABLE t ADD f INT;
INSERT INTO t VALUES ('b', 2, 'f', 3);
ALTER TABLE t MODIFY e VARCHAR(10) CHARSET latin1;
INSERT INTO t VALUES ('c', 3, 'g', 4);
