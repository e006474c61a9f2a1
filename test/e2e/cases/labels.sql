-- Wide ENUMs and SETs, an empty label, and labels that JSON must escape.
SET sql_mode='', group_concat_max_len=100000;
SET @many = (SELECT GROUP_CONCAT(QUOTE(CONCAT('l', seq))) FROM seq_1_to_300);
SET @sixtyFour = SUBSTRING_INDEX(@many, ',', 64);
EXECUTE IMMEDIATE CONCAT('CREATE TABLE t (e ENUM(', @many, '), s SET(', @sixtyFour, '), m SET(', SUBSTRING_INDEX(@many, ',', 33), '))');
INSERT INTO t SELECT seq * 4, ~0 >> seq, 1 << (seq % 33) FROM seq_0_to_64;
CREATE TABLE odd (e ENUM('', '"', '\\', '😀', 'a label that is longer than sixty-three bytes, and so takes a longer length'), s SET('', 'a', 'é'));
INSERT INTO odd SELECT seq, seq FROM seq_0_to_7;
