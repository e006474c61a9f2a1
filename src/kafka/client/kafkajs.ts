// The parts of kafkajs that Tailrace uses. Most lie below its public API, so package.json pins the exact version.
import { createRequire } from 'node:module';
import type * as KafkaJs from 'kafkajs';
import { addCodecs } from './codecs.js';

export interface Encoder {
  writeInt16(value: number): Encoder;
  writeInt32(value: number): Encoder;
  writeString(value: string | null): Encoder;
  writeBytes(value: Buffer): Encoder;
}

export interface Exchange {
  request: { encode(): Promise<Encoder> };
  response: { decode(bytes: Buffer): Promise<unknown>; parse(decoded: unknown): unknown };
}

export interface ConnectionPool {
  send(exchange: Exchange): Promise<unknown>;
}

export interface Broker {
  /** Connects, agrees on API versions and logs in. */
  connect(): Promise<void>;
  lookupRequest(apiKey: number, definition: unknown): (fields: object) => Exchange;
}

interface RequestQueue {
  pending: unknown[];
  scheduleCheckPendingRequests: (this: RequestQueue) => void;
}

interface Parts {
  api: typeof KafkaJs;
  Broker: new (options: object) => Broker;
  ConnectionPool: new (options: object) => ConnectionPool;
  Encoder: new (capacity: number) => Encoder;
  apiKeys: Record<string, number>;
  requests: Record<string, unknown>;
  errorCodes: { code: number; type: string; retriable: boolean; message: string }[];
  silentLogger: KafkaJs.Logger;
}

let parts: Parts | undefined;

/** Loads it at first use, so that a process with no Kafka service does not pay for it. */
export function kafkajs(): Parts {
  return (parts ??= load());
}

function load(): Parts {
  const require = createRequire(import.meta.url);
  const part = <T>(path: string): T => require(`kafkajs/src/${path}`) as T;
  const api = require('kafkajs') as typeof KafkaJs;
  stopIdlePolling(part<{ prototype: RequestQueue }>('network/requestQueue').prototype);
  addCodecs(api);
  return {
    api,
    Broker: part('broker'),
    ConnectionPool: part('network/connectionPool'),
    Encoder: part('protocol/encoder'),
    apiKeys: part('protocol/requests/apiKeys'),
    requests: part<Pick<Parts, 'requests'>>('protocol/requests').requests,
    errorCodes: part<Pick<Parts, 'errorCodes'>>('protocol/error').errorCodes,
    silentLogger: new api.Kafka({ brokers: [], logLevel: api.logLevel.NOTHING }).logger(),
  };
}

/** With nothing queued, kafkajs sets a timer with a negative delay again and again: 1,000 wake-ups a second. */
function stopIdlePolling(queue: RequestQueue): void {
  const schedule = queue.scheduleCheckPendingRequests;
  queue.scheduleCheckPendingRequests = function () {
    if (this.pending.length > 0) schedule.call(this);
  };
}
