-- Unique keys get a hash column by their length, or when asked
CREATE TABLE t (a TEXT UNIQUE, c INT NOT NULL, d VARCHAR(3073) UNIQUE, e VARCHAR(3072) UNIQUE, UNIQUE (c) USING HASH);
CREATE TABLE m (a VARCHAR(1001) UNIQUE, b VARCHAR(1000) UNIQUE, db_row_hash_1 INT) ENGINE=MyISAM;
CREATE TABLE v (a VARCHAR(3072) UNIQUE) WITH SYSTEM VERSIONING;
INSERT INTO t (c) VALUES (1); INSERT INTO m VALUES (); INSERT INTO v VALUES ();

-- USING HASH outlasts an ALTER with nothing to do, but no other, nor a copy
CREATE TABLE t (c INT NOT NULL, UNIQUE (c) USING HASH);
ALTER TABLE t DROP IF EXISTS ghost, ADD IF NOT EXISTS c INT;
ALTER TABLE t DISABLE KEYS;
INSERT INTO t VALUES (1);
CREATE TABLE u LIKE t;
OPTIMIZE TABLE t;
INSERT INTO t VALUES (2); INSERT INTO u VALUES (2);

-- Keys keep their old length on geometry and on replaced columns
CREATE TABLE t (g GEOMETRY NOT NULL UNIQUE, p POINT UNIQUE, a VARCHAR(9) UNIQUE, b INT UNIQUE);
ALTER TABLE t DROP a, ADD a VARCHAR(5000), MODIFY b LINESTRING;

-- Hidden period columns stay last, but explicit ones keep their place when dropped
SET system_versioning_alter_history = KEEP;
CREATE TABLE t (a INT PRIMARY KEY WITH SYSTEM VERSIONING, b TEXT UNIQUE);
ALTER TABLE t ADD c INT;
CREATE TABLE u (s TIMESTAMP(6) AS ROW START, e TIMESTAMP(6) AS ROW END, a INT, PERIOD FOR SYSTEM_TIME (s, e)) WITH SYSTEM VERSIONING;
ALTER TABLE u DROP s, DROP e;
INSERT INTO t (a) VALUES (1); INSERT INTO u VALUES (1);
ALTER TABLE u ADD b INT;
INSERT INTO u VALUES (1, 2);

-- A period is part of a key, and makes none alone
CREATE TABLE t (a INT, s DATE, e DATE, PERIOD FOR p (s, e), PRIMARY KEY (a, p WITHOUT OVERLAPS));
CREATE TABLE u (a INT, s DATE, e DATE, PERIOD FOR p (s, e), UNIQUE (a, p WITHOUT OVERLAPS));
ALTER TABLE u DROP a;

-- Names of unique keys depend on plain indexes and foreign keys
CREATE TABLE t (a INT NOT NULL, b INT NOT NULL, KEY (b), UNIQUE (b), FOREIGN KEY (a) REFERENCES t (b), UNIQUE (a));
ALTER TABLE t DROP INDEX b_2;
CREATE TABLE u (a INT NOT NULL, UNIQUE k (a), CONSTRAINT k FOREIGN KEY (a) REFERENCES t (b));
ALTER TABLE u DROP CONSTRAINT k;

-- Text types grow with their length and their charset
CREATE TABLE t (a TEXT(100), b TEXT(255) CHARSET utf8, c BLOB(70000), d VARCHAR(65533), e VARCHAR(20000) CHARSET utf8mb4);
CREATE TABLE u (a TINYTEXT, b TEXT, c VARCHAR(30000), e JSON, f VARBINARY(3), h ENUM('a') CHARSET binary);
ALTER TABLE u CONVERT TO CHARSET utf8mb4, ADD i TEXT CHARSET latin2, ADD j CHAR(1) CHARSET binary;

-- Labels are converted when declared, and read anew by CONVERT TO
CREATE TABLE t (a ENUM('é ', 'ж', 0xe8, b'1100010'), b SET('😀', 'x?') CHARSET utf8mb4, c ENUM(0x61) CHARSET ucs2, d ENUM('a ', 0xff) CHARSET binary);
CREATE TABLE u (a ENUM('é', 'ab')) CHARSET utf8mb4;
ALTER TABLE u CONVERT TO CHARSET latin1;
CREATE TABLE v (a ENUM('é', 'ab'));
ALTER TABLE v CONVERT TO CHARSET utf8mb4;
ALTER TABLE v CONVERT TO CHARSET latin1;

-- Types under sql_mode ORACLE and MAXDB
SET sql_mode = ORACLE;
CREATE TABLE t (a DATE, b NUMBER, c NUMBER(5), d VARCHAR2(3), e RAW(3), f CLOB, g BLOB, h mariadb_schema.DATE, i BLOB(3));
SET sql_mode = MAXDB;
CREATE TABLE u (a TIMESTAMP, b oracle_schema.DATE, c mariadb_schema.TIMESTAMP);

-- The server prints CREATE ... SELECT in UTF-8 for a latin1 client
SET NAMES latin1;
CREATE TABLE `é` SELECT 1 AS `ü`;
CREATE TABLE `ö` (a INT AUTO_INCREMENT NULL UNIQUE);
CREATE TABLE t SELECT * FROM `ö`;
DROP TABLE `ö`;

-- A session in statement format logs DDL on its temporary tables
CREATE TABLE t (a INT);
SET binlog_format = STATEMENT;
CREATE TEMPORARY TABLE t (b INT);
ALTER TABLE t ADD c INT;
RENAME TABLE t TO u;
ALTER TABLE t ADD d INT;

-- Sequences are tables
CREATE SEQUENCE s NOCACHE;
DO NEXTVAL(s);
CREATE TABLE t LIKE s;
ALTER TABLE t SEQUENCE = 0;

-- Only the first unique key can stand in for a primary key, and not every ALTER sorts them
CREATE TABLE t (a INT UNIQUE, b INT UNIQUE);
ALTER TABLE t MODIFY b INT NOT NULL;
CREATE TABLE copied LIKE t;
CREATE TABLE u (a INT NOT NULL UNIQUE, b INT NOT NULL UNIQUE);
ALTER TABLE u MODIFY a INT NULL;
CREATE TABLE v (a INT NOT NULL UNIQUE, b INT NOT NULL UNIQUE);
ALTER TABLE v MODIFY a TEXT NOT NULL;

-- Hundreds of foreign keys share one index
EXECUTE IMMEDIATE CONCAT('CREATE TABLE t (id INT PRIMARY KEY, a INT', REPEAT(', FOREIGN KEY (a) REFERENCES t (id)', 600), ')');

-- A key on the first 8 bytes of a geometry sorts as one on a whole column
CREATE TABLE t (g POLYGON, i INT, UNIQUE (g(8)), UNIQUE (i));
CREATE TABLE u (g POLYGON NOT NULL, i INT NOT NULL, UNIQUE (g(8)), UNIQUE (i));
CREATE TABLE v (g POLYGON NOT NULL, i INT NOT NULL, UNIQUE (g(9)), UNIQUE (i));

-- A check goes with its columns, and DROP CONSTRAINT then means the unique key of its name
CREATE TABLE t (a INT NOT NULL, b INT, c INT, CONSTRAINT k CHECK (ABS(b) > 0));
ALTER TABLE t RENAME COLUMN b TO d;
ALTER TABLE t DROP d;
ALTER TABLE t ADD UNIQUE k (a);
ALTER TABLE t DROP CONSTRAINT k;

-- COLLATE DEFAULT keeps the table's charset beside CONVERT TO, and a backslash in sjis has two bytes
CREATE TABLE t (a CHAR(3), e ENUM('x\\y') CHARSET sjis) CHARSET cp1251;
ALTER TABLE t COLLATE DEFAULT, CONVERT TO CHARACTER SET latin1;
