-- Decimals of each size and sign, and floats from the smallest to the largest.
SET sql_mode='';
CREATE TABLE t (a DECIMAL(1,0), b DECIMAL(4,4), c DECIMAL(9,2), d DECIMAL(10,0), e DECIMAL(15,6), f DECIMAL(18,9),
  g DECIMAL(19,0), h DECIMAL(38,38), i DECIMAL(65,0), j DECIMAL(65,30), k DECIMAL(8,3) UNSIGNED ZEROFILL);
INSERT INTO t SELECT v, v, v, v, v, v, v, v, v, v, v FROM (
  SELECT CONCAT(sign, LEFT(digits, whole.seq), '.', REPEAT('0', part.seq), digits) AS v
  FROM seq_0_to_66 whole, seq_0_to_38_step_19 part, (SELECT '-' AS sign UNION SELECT '') s,
    (SELECT REPEAT('4503599627370496', 5) AS digits UNION SELECT REPEAT('0', 70) UNION SELECT CONCAT('1', REPEAT('0', 70))) d) x;
INSERT INTO t (d, g, i) SELECT v, v, v FROM (SELECT CAST(POW(2, seq) AS DECIMAL(65)) * sign + nudge AS v FROM seq_0_to_70,
  (SELECT -1 AS nudge UNION SELECT 0) n, (SELECT -1 AS sign UNION SELECT 1) s) x;
CREATE TABLE floats (f FLOAT, d DOUBLE, m FLOAT(9,3), n DOUBLE(12,4));
INSERT INTO floats SELECT v, v, v, v FROM (SELECT (RAND(7) - 0.5) * POW(10, CAST(seq AS SIGNED) - 320) AS v FROM seq_0_to_628) x;
INSERT INTO floats SELECT seq / 1000, seq / 1000, seq / 1000, seq / 1000 FROM seq_0_to_3000_step_7;
INSERT INTO floats VALUES (3.402823466e38, 1.7976931348623157e308, 0, 0), (1e-45, 5e-324, 1, 1), (16777217, 1e21, 2, 2);
