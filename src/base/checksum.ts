import { crc32 as nativeCrc32 } from 'node:zlib';

// Below this size the call into zlib costs more than the sum itself.
const NATIVE_FROM = 384;
const TABLES = sliceTables();

/** CRC-32 of a range of `view`. */
export function crc32(view: DataView, start: number, end: number): number {
  if (end - start >= NATIVE_FROM) return nativeCrc32(new Uint8Array(view.buffer, view.byteOffset + start, end - start));
  let crc = -1;
  let at = start;
  for (; at + 8 <= end; at += 8) {
    const low = crc ^ view.getInt32(at, true);
    const high = view.getInt32(at + 4, true);
    crc =
      TABLES[1792 + (low & 255)] ^
      TABLES[1536 + ((low >>> 8) & 255)] ^
      TABLES[1280 + ((low >>> 16) & 255)] ^
      TABLES[1024 + (low >>> 24)] ^
      TABLES[768 + (high & 255)] ^
      TABLES[512 + ((high >>> 8) & 255)] ^
      TABLES[256 + ((high >>> 16) & 255)] ^
      TABLES[high >>> 24];
  }
  for (; at < end; at++) crc = TABLES[(crc ^ view.getUint8(at)) & 255] ^ (crc >>> 8);
  return ~crc >>> 0;
}

function sliceTables(): Int32Array {
  const tables = new Int32Array(2048);
  for (let byte = 0; byte < 256; byte++) {
    let crc = byte;
    for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? 0xedb88320 ^ (crc >>> 1) : crc >>> 1;
    tables[byte] = crc;
  }
  for (let at = 256; at < 2048; at++) tables[at] = tables[tables[at - 256] & 255] ^ (tables[at - 256] >>> 8);
  return tables;
}
