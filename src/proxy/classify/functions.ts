const words = (text: string): ReadonlySet<string> => new Set(text.trim().toUpperCase().split(/\s+/));

/** Keywords and type names that can stand before a bracket without being a call. */
export const SYNTAX_WORDS = words(`
  against all and any as between binary by case char character columns cube datetime dec decimal distinct distinctrow
  div double else escape except exists float from group having high_priority in index int integer intersect interval
  is join key lateral like limit mod nchar not numeric on or over partition regexp rlike rollup row select some
  sql_big_result sql_buffer_result sql_cache sql_calc_found_rows sql_no_cache sql_small_result straight_join then to
  union using value values varbinary varchar when where xor`);

/** Built-in functions whose result follows from their arguments and the connection's settings. */
export const PURE_FUNCTIONS = words(`
  abs acos add_months adddate addtime aes_decrypt aes_encrypt ascii asin atan atan2 bin bit_count bit_length cast ceil
  ceiling char_length character_length charset chr coalesce coercibility collation column_add column_check
  column_create column_delete column_exists column_get column_json column_list compress concat concat_ws conv convert
  convert_tz cos cot crc32 crc32c database date date_add date_format date_sub datediff day dayname dayofmonth dayofweek
  dayofyear decode degrees elt encode exp export_set extract extractvalue field find_in_set floor format from_base64
  from_days from_unixtime get_format greatest hex hour if ifnull inet6_aton inet6_ntoa inet_aton inet_ntoa insert instr
  is_ipv4 is_ipv4_compat is_ipv4_mapped is_ipv6 isnull json_array json_array_append json_array_insert json_compact
  json_contains json_contains_path json_depth json_detailed json_equals json_exists json_extract json_insert json_keys
  json_length json_loose json_merge json_merge_patch json_merge_preserve json_normalize json_object json_overlaps
  json_pretty json_query json_quote json_remove json_replace json_search json_set json_type json_unquote json_valid
  json_value last_day lcase least left length lengthb ln locate log log10 log2 lower lpad ltrim make_set makedate
  maketime md5 microsecond mid minute month monthname name_const natural_sort_key nullif nvl nvl2 oct octet_length
  old_password ord password period_add period_diff pi position pow power quarter quote radians regexp_instr
  regexp_replace regexp_substr repeat replace reverse right round rpad rtrim schema sec_to_time second sformat sha sha1
  sha2 sign sin soundex space sqrt str_to_date strcmp subdate substr substring substring_index subtime tan time
  time_format time_to_sec timediff timestamp timestampadd timestampdiff to_base64 to_char to_days to_seconds trim
  truncate ucase uncompress uncompressed_length unhex updatexml upper week weekday weekofyear weight_string year
  yearweek
  point linestring polygon multipoint multilinestring multipolygon geometrycollection astext aswkb aswkt asbinary
  geomfromtext geomfromwkb mbrcontains mbrdisjoint mbrequal mbrintersects mbroverlaps mbrtouches mbrwithin st_area
  st_asbinary st_asgeojson st_astext st_aswkb st_aswkt st_boundary st_buffer st_centroid st_contains st_convexhull
  st_crosses st_difference st_dimension st_disjoint st_distance st_distance_sphere st_endpoint st_envelope st_equals
  st_geometryfromtext st_geometryn st_geometrytype st_geomfromgeojson st_geomfromtext st_geomfromwkb st_intersection
  st_intersects st_isclosed st_isempty st_issimple st_length st_linefromtext st_numgeometries st_numpoints st_overlaps
  st_pointfromtext st_pointn st_polyfromtext st_srid st_startpoint st_touches st_union st_within st_x st_y`);

/** Built-in functions that change nothing, but may give another result at another time or place. */
export const READING_FUNCTIONS = words(`
  avg benchmark bit_and bit_or bit_xor count cume_dist curdate current_date current_role current_time
  current_timestamp current_user curtime default dense_rank first_value group_concat json_arrayagg json_objectagg
  json_table lag last_value lead localtime localtimestamp match max median min now nth_value ntile percent_rank
  percentile_cont percentile_disc rand random_bytes rank row_number rownum session_user sleep std stddev stddev_pop
  stddev_samp sum sys_guid sysdate system_user unix_timestamp user utc_date utc_time utc_timestamp uuid var_pop
  var_samp variance version`);

/** Those that are also called without brackets. */
export const BARE_FUNCTIONS = words(`
  current_date current_role current_time current_timestamp current_user localtime localtimestamp sysdate utc_date
  utc_time utc_timestamp`);

/** System variables that clients save in user variables and restore, and that servers of one cluster agree on. */
export const PORTABLE_VARIABLES = words(`
  autocommit character_set_client character_set_connection character_set_results collation_connection
  foreign_key_checks group_concat_max_len note_verbosity sql_mode sql_notes time_zone unique_checks`);
