-- Each integer type at its edges, and every width of BIT.
CREATE TABLE t (a TINYINT, b TINYINT UNSIGNED, c SMALLINT, d SMALLINT UNSIGNED, e MEDIUMINT, f MEDIUMINT UNSIGNED,
  g INT, h INT UNSIGNED, i BIGINT, j BIGINT UNSIGNED, k INT(7) ZEROFILL, l BOOL, y YEAR, y2 YEAR(2));
SET sql_mode='';
INSERT INTO t VALUES (-1e30, 0, -1e30, 0, -1e30, 0, -1e30, 0, -1e30, 0, 0, FALSE, 0, 0),
  (1e30, 1e30, 1e30, 1e30, 1e30, 1e30, 1e30, 1e30, 1e30, 1e30, 1e30, TRUE, 2155, 69);
INSERT INTO t VALUES ();
INSERT INTO t SELECT v, v, v, v, v, v, v, v, v, ABS(v), v, v, 1901 + seq, 1970 + seq
  FROM (SELECT seq, CAST((1 << seq) + nudge AS SIGNED) * sign AS v FROM seq_0_to_62,
    (SELECT -1 AS nudge UNION SELECT 0 UNION SELECT 1) n, (SELECT -1 AS sign UNION SELECT 1) s) x;
CREATE TABLE bits (a BIT, b BIT(7), c BIT(9), d BIT(24), e BIT(31), f BIT(32), g BIT(33), h BIT(53), i BIT(63), j BIT(64));
INSERT INTO bits SELECT v, v, v, v, v, v, v, v, v, v FROM (SELECT ~0 >> seq AS v FROM seq_0_to_64) x;
CREATE TABLE packed (a BIT(3), b BIT(13), c INT) ENGINE=MyISAM;
INSERT INTO packed VALUES (5, 8191, 1), (NULL, 4097, 2);
