// kafkajs reads only gzip, but other producers and the brokers themselves may write any of Kafka's four codecs.
import { createRequire } from 'node:module';
import type * as KafkaJs from 'kafkajs';

const require = createRequire(import.meta.url);

/** Java clients wrap Snappy blocks in a stream with this magic and a header of 16 bytes. */
const SNAPPY_STREAM = Buffer.from('\x82SNAPPY\0', 'latin1');
const FIRST_ZSTD_CAPACITY = 2 << 20;
const MOST_ZSTD_CAPACITY = 512 << 20;

export function addCodecs({ CompressionCodecs, CompressionTypes }: typeof KafkaJs): void {
  CompressionCodecs[CompressionTypes.Snappy] = () => ({ decompress: fromSnappy });
  CompressionCodecs[CompressionTypes.LZ4] = () => ({ decompress: fromLz4 });
  CompressionCodecs[CompressionTypes.ZSTD] = () => ({ decompress: fromZstd });
}

function fromSnappy(packed: Buffer): Buffer {
  const snappy = require('snappyjs') as { uncompress(block: Buffer): Buffer };
  if (!packed.subarray(0, SNAPPY_STREAM.length).equals(SNAPPY_STREAM)) return snappy.uncompress(packed);
  const blocks: Buffer[] = [];
  for (let at = 16; at < packed.length; at += 4 + packed.readUInt32BE(at))
    blocks.push(snappy.uncompress(packed.subarray(at + 4, at + 4 + packed.readUInt32BE(at))));
  return Buffer.concat(blocks);
}

function fromLz4(packed: Buffer): Buffer {
  return asBuffer((require('lz4js') as { decompress(frame: Buffer): Uint8Array }).decompress(packed));
}

let zstdIsReady: Promise<void> | undefined;

async function fromZstd(packed: Buffer): Promise<Buffer> {
  const zstd = await import('@bokuweb/zstd-wasm');
  await (zstdIsReady ??= zstd.init());
  // A streamed frame does not say how large its content is.
  for (let capacity = FIRST_ZSTD_CAPACITY; ; capacity *= 4) {
    try {
      return asBuffer(zstd.decompress(packed, { defaultHeapSize: capacity }));
    } catch (error) {
      if (capacity >= MOST_ZSTD_CAPACITY) throw error;
    }
  }
}

function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}
