/** The whole lines of each chunk. Only a newline ends one, and a last line that lacks it is dropped. */
export async function* splitLines(chunks: AsyncIterable<Buffer>): AsyncGenerator<string[]> {
  let parts: Buffer[] = [];
  for await (const chunk of chunks) {
    const end = chunk.lastIndexOf(10);
    if (end >= 0) {
      const text = Buffer.concat([...parts, chunk.subarray(0, end)]).toString();
      parts = [];
      yield text.split('\n');
    }
    parts.push(chunk.subarray(end + 1));
  }
}
