CREATE DATABASE shop CHARACTER SET utf8mb4;
CREATE TABLE shop.orders (id BIGINT UNSIGNED PRIMARY KEY, customer VARCHAR(40), status ENUM('new', 'paid'),
  amount DECIMAL(12, 2), placed DATETIME(3));
INSERT INTO shop.orders VALUES (1, 'Café Größe', 'new', 19.90, '2026-03-01 09:30:00.250'),
  (18446744073709551615, '東京 shop', 'new', 1234567890.05, '2026-03-01 09:31:12.000');
UPDATE shop.orders SET status = 'paid' WHERE id = 1;
ALTER TABLE shop.orders ADD note TEXT;
INSERT INTO shop.orders VALUES (2, 'Corner store', 'new', 5.00, '2026-03-02 14:00:00.000', 'ring twice');
DELETE FROM shop.orders WHERE id = 1;
