-- Names that are unsafe in a path or invalid in Avro, and names that collide.
CREATE TABLE `../up/.x y%2E` (`a b` INT, `a-b` INT, a_b INT, a_b_ INT, `1st` INT, `timestamp` INT, timestamp_ INT,
  `DOMAIN` INT, `__proto__` INT, `"};é` INT PRIMARY KEY);
INSERT INTO `../up/.x y%2E` VALUES (1, 2, 3, 4, 5, 6, 7, 8, 9, 10);
CREATE TABLE `t.000001` (id INT);
INSERT INTO `t.000001` VALUES (1);
CREATE TABLE `ééééééééééééééééééééééééééééééééééééééééééé/////////////` (id INT);
INSERT INTO `ééééééééééééééééééééééééééééééééééééééééééé/////////////` VALUES (1);
