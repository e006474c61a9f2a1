// A table's JSON lines, each exactly once across reconnections.
import { versionName } from '../avro/file-names.js';
import type { StreamSchema } from '../avro/stream-schema.js';
import { splitLines } from '../base/lines.js';
import { Backoff } from '../base/waiting.js';
import { CdcConnectionError, CdcRefusedError, requestData, type CdcAddress } from './connection.js';

export interface CdcOptions extends CdcAddress {
  /** `database.table`, or `database.table.000002` to start at a version. */
  table: string;
  /** Start at this transaction, which is included. */
  gtid?: string;
  /** Whether a lost connection is made again, by default true. A first connection that fails always throws. */
  reconnect?: boolean;
}

/** The whole lines of one read, all under one schema. */
export interface LineBatch {
  schema: StreamSchema;
  /** Present where the version begins. */
  schemaLine?: string;
  rows: string[];
}

const ENVELOPE = /^\{"domain": (\d+), "server_id": (\d+), "sequence": (-?\d+), "event_number": (\d+)/;
/** After a crash the server makes its newest versions again, which takes a moment. */
const MISSING_VERSION_MS = 60_000;

function placeOf(row: string): { gtid: string; eventNumber: number } {
  const match = ENVELOPE.exec(row);
  if (match === null) throw new CdcRefusedError(`The server sent a line that is no change: ${row.slice(0, 200)}`);
  return { gtid: `${match[1]}-${match[2]}-${BigInt.asUintN(64, BigInt(match[3]))}`, eventNumber: Number(match[4]) };
}

export async function* readLines(options: CdcOptions): AsyncGenerator<LineBatch> {
  const { signal, reconnect = true } = options;
  const backoff = new Backoff(50, 2000);
  let schema: StreamSchema | undefined;
  let lastRow: string | undefined;
  let startGtid = options.gtid;
  let missingSince: number | undefined;
  while (!signal?.aborted) {
    let repeated = lastRow === undefined ? undefined : placeOf(lastRow);
    let hasSeenRow = false;
    const name = schema?.version === undefined ? options.table : versionName(schema, schema.version);
    try {
      const socket = await requestData(options, 'JSON', `${name} ${repeated?.gtid ?? startGtid ?? ''}`.trim());
      for await (const lines of linesOf(socket)) {
        let batch: LineBatch | undefined;
        for (const line of lines) {
          if (line.startsWith('{"domain": ') && schema !== undefined) {
            const place = repeated && placeOf(line);
            hasSeenRow = true;
            if (place !== undefined && place.gtid === repeated?.gtid && place.eventNumber <= repeated.eventNumber)
              continue;
            [lastRow, repeated, startGtid] = [line, undefined, undefined];
            (batch ??= { schema, rows: [] }).rows.push(line);
            continue;
          }
          if (batch !== undefined) yield batch;
          batch = undefined;
          if (!line.startsWith('{')) throw new CdcRefusedError(line.slice(0, 1000));
          const next = JSON.parse(line) as StreamSchema;
          missingSince = undefined;
          backoff.reset();
          if (schema !== undefined && next.version === schema.version) continue;
          if (schema !== undefined) startGtid = undefined;
          // A server that crashed may have begun a file earlier this time, so that the last row lies in this version.
          if (hasSeenRow) lastRow = undefined;
          schema = next;
          batch = { schema, schemaLine: line, rows: [] };
        }
        if (batch !== undefined) yield batch;
      }
      throw new CdcConnectionError('The CDC listener closed the connection');
    } catch (error) {
      if (signal?.aborted) return;
      const isMissing = error instanceof CdcRefusedError && error.message.startsWith('ERR NO-FILE');
      if (isMissing) missingSince ??= Date.now();
      const mayPass =
        error instanceof CdcConnectionError || (isMissing && Date.now() - (missingSince ?? 0) < MISSING_VERSION_MS);
      if (!reconnect || schema === undefined || !mayPass) throw error;
    }
    await backoff.wait(signal);
  }
}

async function* linesOf(socket: AsyncIterable<Buffer>): AsyncGenerator<string[]> {
  try {
    yield* splitLines(socket);
  } catch (cause) {
    throw new CdcConnectionError('The connection to the CDC listener broke', { cause });
  }
}
