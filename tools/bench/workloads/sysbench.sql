-- sysbench's table: 500,000 inserts, then 100,000 updates, 1,000 rows a transaction. It yields 700,000 change records.
CREATE DATABASE bench CHARACTER SET latin1;
USE bench;
CREATE TABLE orders (id INT PRIMARY KEY, k INT NOT NULL, c CHAR(120) NOT NULL, pad CHAR(60) NOT NULL);
DELIMITER //
FOR b IN 0 .. 499 DO
  INSERT INTO orders SELECT b * 1000 + seq, CRC32(seq + b) % 500000,
    REPEAT(CONCAT(LPAD(CRC32(b * 1000 + seq), 11, '0'), '-'), 10), REPEAT(CONCAT(LPAD(CRC32(seq - b % 2), 11, '0'), '-'), 5)
  FROM seq_1_to_1000;
END FOR//
FOR b IN 0 .. 99 DO
  UPDATE orders SET k = k + 1 WHERE id BETWEEN b * 1000 + 1 AND b * 1000 + 1000;
END FOR//
DELIMITER ;
