-- A table of 200 columns of five types: 50,000 inserts, 500 a transaction.
CREATE DATABASE bench CHARACTER SET utf8mb4;
USE bench;
SET @columns = (SELECT GROUP_CONCAT('c', seq, ' ', ELT(1 + seq % 5, 'INT', 'VARCHAR(30)', 'DECIMAL(10,2)', 'DATETIME', 'DOUBLE')) FROM seq_1_to_199);
SET @values = (SELECT GROUP_CONCAT(ELT(1 + seq % 5, 'n', 'CONCAT(''text '', n)', 'n / 100', 'FROM_UNIXTIME(n)', 'NULLIF(n % 9, 0) / 8')) FROM seq_1_to_199);
EXECUTE IMMEDIATE CONCAT('CREATE TABLE orders (id INT PRIMARY KEY, ', @columns, ')');
DELIMITER //
FOR b IN 0 .. 99 DO
  EXECUTE IMMEDIATE CONCAT('INSERT INTO orders SELECT id, ', @values,
    ' FROM (SELECT ', b * 500, ' + seq AS id, CRC32(', b, ' + seq) % 99999999 AS n FROM seq_1_to_500) x');
END FOR//
DELIMITER ;
