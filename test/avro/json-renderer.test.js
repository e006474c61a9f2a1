// The renderer against records that avsc encodes, and the encoder against avsc's bytes.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import avsc from 'avsc';
import { putBigLong, putCount } from '#src/avro/encoding';
import { JsonRenderer } from '#src/avro/json-renderer';
import { streamLayout, streamSchema } from '#src/avro/stream-schema';
import { ByteWriter, viewOf } from '#src/base/byte-writer';
import { putDecimalText } from '#src/changes/rows/decimal';
import { putTimestamp } from '#src/changes/rows/temporal';
import { Random } from '#tools/harness/random';

const long = avsc.types.LongType.__with({
  fromBuffer: (bytes) => bytes.readBigInt64LE(),
  toBuffer: (value) => Buffer.from(BigInt64Array.of(BigInt(value)).buffer),
  ...{ fromJSON: BigInt, toJSON: Number, isValid: () => true, compare: (left, right) => Number(left - right) },
});
const ENVELOPE = { domain: 0, server_id: 1, sequence: 2, event_number: 3, timestamp: 4, event_type: 'delete' };

function schemaOf(...columns) {
  const table = { columns: columns.map((column) => ({ name: 'v', declaredType: '', ...column })), primaryKey: [] };
  const header = { version: 1, gtid: '0-1-1', change: 'create' };
  return streamSchema({ database: 'd', table: 't' }, header, streamLayout(table, { legacyValues: false }));
}

function renderer(schema, options) {
  const [type, json] = [avsc.Type.forSchema(schema, { registry: { long } }), new JsonRenderer(schema, options)];
  return (values) => {
    const out = new ByteWriter(0);
    json.renderAll(type.toBuffer({ ...ENVELOPE, ...values }), out);
    return out.contents().toString();
  };
}

function valueRenderer(column) {
  const render = renderer(schemaOf(column), { only: ['v'], compact: true });
  return (v) => render({ v }).slice('{"v":'.length, -1);
}

const random = new Random(1);
const bigints = (bits) =>
  Array.from({ length: 2000 }, () =>
    BigInt.asIntN(random.int(1, bits), BigInt(`0x${random.bytes(32).toString('hex')}`)),
  );

test('longs keep every digit, in both directions', () => {
  const [render, out] = [valueRenderer({ type: 'bigint' }), Buffer.alloc(10)];
  for (const value of [2n ** 63n - 1n, -(2n ** 63n), ...bigints(64)]) {
    assert.equal(render(value), String(value));
    assert.deepEqual(out.subarray(0, putBigLong(viewOf(out), 0, value)), long.toBuffer(value));
    if (value >= 0 && value < 2 ** 53)
      assert.deepEqual(out.subarray(0, putCount(viewOf(out), 0, Number(value))), long.toBuffer(value));
  }
});

test('decimals keep every digit and their scale', () => {
  const out = Buffer.alloc(64);
  for (const scale of [0, 1, 9, 38]) {
    const render = valueRenderer({ type: 'decimal', length: 65, scale });
    for (const value of bigints(215)) {
      const digits = String(value < 0 ? -value : value).padStart(scale + 1, '0');
      const text =
        (value < 0 ? '-' : '') + (scale === 0 ? digits : `${digits.slice(0, -scale)}.${digits.slice(-scale)}`);
      const bytes = out.subarray(1, putDecimalText(viewOf(out), 0, Buffer.from(text)));
      assert.equal(BigInt.asIntN(8 * bytes.length, BigInt(`0x${bytes.toString('hex')}`)), value);
      assert.equal(render(bytes), text);
    }
  }
});

test('floats are the shortest numbers that read back the same', () => {
  const [double, float] = [valueRenderer({ type: 'double' }), valueRenderer({ type: 'float' })];
  assert.deepEqual([0, -0, 100, 0.1, 1e21, 5e-324].map(double), ['0.0', '-0.0', '100.0', '0.1', '1e+21', '5e-324']);
  assert.deepEqual([1.1, 1234.567, 3.4028235e38, 1e-45].map(float), ['1.1', '1234.567', '3.4028235e+38', '1e-45']);
  for (let round = 0; round < 5000; round++) {
    const value = round % 2 ? random.bytes(4).readFloatLE() : random.int(-1e9, 1e9) / 10 ** random.int(0, 9);
    if (!Number.isFinite(value)) continue;
    assert.equal(double(value).replace(/\.0$/, ''), String(value));
    const shortest = [1, 2, 3, 4, 5, 6, 7, 8, 9].map((digits) => Number(Math.fround(value).toPrecision(digits)));
    const fewest = shortest.findIndex((candidate) => Math.fround(candidate) === Math.fround(value)) + 1;
    const rendered = Number(float(value));
    assert.deepEqual([Math.fround(rendered), Number(rendered.toPrecision(fewest))], [Math.fround(value), rendered]);
  }
});

test('text and bytes of any length and content read back', () => {
  const [text, bytes] = [valueRenderer({ type: 'text' }), valueRenderer({ type: 'blob' })];
  for (const length of [...Array(300).keys(), 49_151, 49_153, 100_000]) {
    const value = Array.from({ length }, () => random.pick([...'aaaaaa "\\/\0\n\x1a\x7fé\u2028😀'])).join('');
    assert.equal(JSON.parse(text(value)), value);
    assert.equal(bytes(Buffer.from(value)), `"${Buffer.from(value).toString('base64')}"`);
  }
});

test('spacing, constants and chosen fields', () => {
  const schema = schemaOf({ name: 'a', type: 'text' }, { name: 'b', type: 'int' });
  const values = { a: null, b: -1 };
  assert.equal(
    renderer(schema, { only: ['domain', 'b'], constants: { t: 'é"' }, terminator: '\n' })(values),
    '{"domain": 0, "t": "é\\"", "b": -1}\n',
  );
  assert.deepEqual(JSON.parse(renderer(schema)(values)), { ...ENVELOPE, ...values });
});

test('field names are valid and distinct, and name their column where they differ', () => {
  const names = ['a b', 'a_b', 'a-b', '1st', 'timestamp', 'timestamp_', 'prix€', 'Plain'];
  const fields = schemaOf(...names.map((name) => ({ name, type: 'int' }))).fields.slice(6);
  assert.deepEqual(
    fields.map(({ name }) => name),
    ['a_b_', 'a_b', 'a_b__', '_1st', 'timestamp__', 'timestamp_', 'prix___', 'Plain'],
  );
  assert.deepEqual(
    fields.map(({ name, column = name }) => column),
    names,
  );
});

test('timestamps are right on every day up to 2106, which MariaDB 11.5 reaches', () => {
  const [source, out] = [Buffer.alloc(4), Buffer.alloc(32)];
  for (let seconds = 1; seconds < 2 ** 32; seconds += 86_399) {
    source.writeUInt32BE(seconds);
    const text = out.toString('latin1', 1, putTimestamp(viewOf(out), 0, viewOf(source), 0, 0));
    assert.equal(text, new Date(seconds * 1000).toISOString().slice(0, 19).replace('T', ' '));
  }
});
