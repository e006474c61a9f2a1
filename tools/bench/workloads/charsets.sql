-- Text that must be converted, in a single-byte, a multi-byte and a wide charset: 600,000 inserts, 1,000 a transaction.
CREATE DATABASE bench;
USE bench;
CREATE TABLE orders (id INT PRIMARY KEY, west VARCHAR(80) CHARSET latin1, east VARCHAR(80) CHARSET cp1251,
  japanese VARCHAR(80) CHARSET sjis, wide VARCHAR(80) CHARSET utf16);
DELIMITER //
FOR b IN 0 .. 599 DO
  INSERT INTO orders SELECT b * 1000 + seq, CONCAT('Größe ', seq, ' für 20 € à la carte'), CONCAT('Заказ номер ', seq, ' отправлен'),
    CONCAT('注文番号 ', seq, ' を発送しました'), CONCAT('Order ', seq, ' 已发货') FROM seq_1_to_1000;
END FOR//
DELIMITER ;
