import assert from 'node:assert/strict';
import { test } from 'node:test';
import { FieldType } from '#src/binlog/table-map';
import { tableFromMetadata } from '#src/changes/definitions/from-table-map';

const KEY_METADATA = 8;
const stamp = (name) => ({ name, type: FieldType.timestamp2, size: 0, scale: 6, nullable: false });

function define(stamps, key) {
  const logged = [{ name: 'id', type: FieldType.long, size: 0, scale: 0, nullable: false }, ...stamps.map(stamp)];
  const metadata = new Map([[KEY_METADATA, Buffer.from(key)]]);
  return tableFromMetadata({ database: 'd', name: 't', fields: logged, metadata }, logged);
}

test('metadata that could be of a table with declared period columns is refused', () => {
  assert.throws(() => define(['since', 'until'], [0, 2]), /system-versioned/);
  assert.throws(() => define(['since', 'until'], []), /system-versioned/);
});

test('a key without a timestamp rules versioning out, and the implicit period is known by its names', () => {
  assert.ok(define(['created', 'updated'], [0]).columns.every((column) => column.period === undefined));
  const versioned = define(['row_start', 'row_end'], [0, 2]);
  assert.deepEqual([versioned.primaryKey, versioned.columns[2].period], [['id'], 'end']);
});
