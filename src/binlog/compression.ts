import { inflateRawSync, inflateSync } from 'node:zlib';
import { ByteReader } from '../base/byte-reader.js';
import { CorruptDataError } from '../base/errors.js';
import { MAX_EVENT_LENGTH } from './event.js';

const MAX_ZLIB_RATIO = 1032;

/**
 * Inflates the compressed part of an event, or a compressed column's value. Both start with a byte whose low
 * three bits give the width of the big-endian length after it. Bit 3 marks a stream with no zlib wrapper.
 */
export function uncompress(packed: Buffer): Buffer {
  const reader = new ByteReader(packed, 0, packed.length, 'compressed data');
  const header = reader.uint(1);
  const width = header & 7;
  if ((header & 0xf0) !== 0x80 || width < 1 || width > 4) throw new CorruptDataError('Unknown compression method');
  const length = reader.take(width).readUIntBE(0, width);
  try {
    if (length > Math.min(MAX_EVENT_LENGTH, packed.length * MAX_ZLIB_RATIO)) throw new RangeError('Impossible length');
    const options = { maxOutputLength: Math.max(length, 1), chunkSize: Math.max(length + 1, 64) };
    const plain = (header & 8 ? inflateRawSync : inflateSync)(reader.rest(), options);
    if (plain.length !== length) throw new RangeError('Wrong length');
    return plain;
  } catch (cause) {
    throw new CorruptDataError('Compressed data is damaged', { cause });
  }
}
