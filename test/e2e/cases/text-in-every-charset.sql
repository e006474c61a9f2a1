-- Short and long text, padding, labels and compression in each charset that the server has.
SET sql_mode='';
SET @text = 'a[é]ßЖשΩ日本語한ก€😀 "\\/\0\t\n\r\Z ';
DELIMITER //
FOR c IN (SELECT character_set_name AS name FROM information_schema.character_sets) DO
  EXECUTE IMMEDIATE CONCAT('CREATE TABLE in_', c.name, ' (c CHAR(40), w CHAR(255), v VARCHAR(40), l VARCHAR(2000), t TINYTEXT,
    m MEDIUMTEXT, z TEXT COMPRESSED, e ENUM(''x'', ''y z''), s SET(''x'', ''y z'')) CHARSET ', c.name);
  EXECUTE IMMEDIATE CONCAT('INSERT INTO in_', c.name, ' SELECT v, v, v, v, v, v, v, 2, 3 FROM (
    SELECT REPEAT(IF(seq % 2, @text, ''plain ''), seq DIV 2) AS v FROM seq_0_to_9 UNION SELECT REPEAT(@text, 70)
    UNION SELECT REPEAT(''plain'', 70)) x');
END FOR//
DELIMITER ;
CREATE TABLE surrogates (u TEXT CHARSET utf8mb4, w TEXT CHARSET ucs2);
INSERT INTO surrogates VALUES (X'61EDA08062', X'0061D8000062');
