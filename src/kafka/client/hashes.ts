const CASTAGNOLI = 0x82f63b78;
const SLICES = 16;

/** Entry `256 * n + byte` is the sum of that byte followed by n zeros. */
const SUMS = new Int32Array(256 * SLICES).map((_, index) => {
  let sum = index & 255;
  for (let bits = 8 * ((index >> 8) + 1); bits > 0; bits--) sum = (sum >>> 1) ^ (CASTAGNOLI & -(sum & 1));
  return sum;
});

function sumOfWord(word: number, table: number): number {
  return (
    SUMS[table + 768 + (word & 255)] ^
    SUMS[table + 512 + ((word >>> 8) & 255)] ^
    SUMS[table + 256 + ((word >>> 16) & 255)] ^
    SUMS[table + (word >>> 24)]
  );
}

/** The checksum of a record batch. */
export function crc32c(view: DataView, start: number, end: number): number {
  let sum = -1;
  let at = start;
  for (; at + SLICES <= end; at += SLICES) {
    sum =
      sumOfWord(sum ^ view.getInt32(at, true), 3072) ^
      sumOfWord(view.getInt32(at + 4, true), 2048) ^
      sumOfWord(view.getInt32(at + 8, true), 1024) ^
      sumOfWord(view.getInt32(at + 12, true), 0);
  }
  while (at < end) sum = (sum >>> 8) ^ SUMS[(sum ^ view.getUint8(at++)) & 255];
  return ~sum >>> 0;
}

const MURMUR_FACTOR = 0x5bd1e995;

/** MurmurHash2 as Kafka's Java producer takes it. A key's partition is this modulo their number. */
export function hashOfKey(view: DataView, start: number, end: number): number {
  let hash = 0x9747b28c ^ (end - start);
  let at = start;
  for (; at + 4 <= end; at += 4) {
    const word = Math.imul(view.getInt32(at, true), MURMUR_FACTOR);
    hash = Math.imul(hash, MURMUR_FACTOR) ^ Math.imul(word ^ (word >>> 24), MURMUR_FACTOR);
  }
  if (at < end) {
    for (let shift = 0; at < end; shift += 8) hash ^= view.getUint8(at++) << shift;
    hash = Math.imul(hash, MURMUR_FACTOR);
  }
  hash = Math.imul(hash ^ (hash >>> 13), MURMUR_FACTOR);
  return (hash ^ (hash >>> 15)) & 0x7fffffff;
}
