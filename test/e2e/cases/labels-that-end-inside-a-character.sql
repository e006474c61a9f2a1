-- The conversion keeps the labels' bytes, so each ends in half a character.
CREATE TABLE t (id INT PRIMARY KEY, s SET('a', 'bcd', 'ef', 'g'), e ENUM('a', 'bcd')) CHARSET latin1;
ALTER TABLE t CONVERT TO CHARACTER SET utf16;
INSERT INTO t SELECT seq, seq, 1 + seq % 2 FROM seq_0_to_15;
