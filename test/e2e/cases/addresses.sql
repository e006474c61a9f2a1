-- Every pattern of zero words in INET6, each version of UUID, and geometry.
CREATE TABLE t (a INET6, b INET4, u UUID);
INSERT INTO t SELECT UNHEX(CONCAT(IF(seq & 1, '0001', '0000'), IF(seq & 2, '0020', '0000'), IF(seq & 4, '0300', '0000'),
    IF(seq & 8, '4000', '0000'), IF(seq & 16, 'abcd', '0000'), IF(seq & 32, 'ffff', '0000'), IF(seq & 64, '0a00', '0000'),
    IF(seq & 128, '0001', '0000'))),
  INET_NTOA(seq << (seq % 25)), INSERT(INSERT(MD5(seq), 13, 1, seq % 8), 17, 1, '9') FROM seq_0_to_255;
CREATE TABLE shapes (g GEOMETRY, p POINT, v VARCHAR(5), l LINESTRING);
INSERT INTO shapes VALUES (ST_GeomFromText('POLYGON((0 0,1 0,1 1,0 0))', 4326), POINT(1, 2), 'é', NULL);
