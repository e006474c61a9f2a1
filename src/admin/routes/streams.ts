// The tables that services capture. A table is named in the query, because a path cannot hold every name.
import { once } from 'node:events';
import { UserError } from '../../base/errors.js';
import type { Runtime } from '../../router/runtime.js';
import type { Service } from '../../router/service.js';
import type { SchemaVersion, Streams } from '../../router/status.js';
import { found, HttpError, route, type Call, type Route } from '../http.js';
import { many } from '../json-api.js';
import { snakeCase } from '../resources.js';

const MOST_TAILS = 16;

interface Chosen {
  streams: Streams;
  stopSignal: AbortSignal;
  database: string;
  table: string;
  history: SchemaVersion[];
}

export function streamRoutes(runtime: Runtime): Route[] {
  let tails = 0;

  const list = (call: Call): object => {
    const wanted = call.query.get('search')?.toLowerCase() ?? '';
    const all = [...runtime.services.values()]
      .flatMap(
        ({ name, liveRouter }) => liveRouter?.streams?.list().map((stream) => ({ service: name, ...stream })) ?? [],
      )
      .map((stream) => ({ id: `${stream.database}.${stream.table}`, stream }))
      .filter(({ id }) => id.toLowerCase().includes(wanted))
      .sort((a, b) => (a.id < b.id ? -1 : Number(a.id > b.id)));
    return many(call, 'streams', all, ({ id, stream }) => {
      const { service, database, table } = stream;
      const self = `${call.base}/streams/history?${String(new URLSearchParams({ service, database, table }))}`;
      return { id: `${service}/${id}`, type: 'streams', attributes: snakeCase(stream), links: { self } };
    });
  };

  const chosen = async ({ query }: Call): Promise<Chosen> => {
    const [service, database, table] = ['service', 'database', 'table'].map((key) => {
      const value = query.get(key);
      if (value === null) throw new UserError("The query needs 'service', 'database' and 'table'.");
      return value;
    });
    const streams = found(runtime.services.get(service)?.liveRouter?.streams, 'running service with streams', service);
    const { stopSignal } = runtime.services.get(service) as Service;
    const history = found(await streams.history(database, table), 'stream', `${database}.${table}`);
    return { streams, stopSignal, database, table, history };
  };

  const tail = async (call: Call): Promise<void> => {
    const { streams, stopSignal, database, table } = await chosen(call);
    const { response } = call;
    if (response.destroyed || stopSignal.aborted) return;
    if (tails >= MOST_TAILS) throw new HttpError(429, `${MOST_TAILS} tails are open already. Close one.`);
    const closing = new AbortController();
    const { signal } = closing;
    tails++;
    response.once('close', () => closing.abort());
    stopSignal.addEventListener('abort', () => response.destroy(), { signal });
    try {
      response.writeHead(200, { 'Content-Type': 'application/x-ndjson' }).flushHeaders();
      if (response.req.method === 'GET')
        for await (const chunk of streams.tail(database, table, signal))
          if (!response.write(chunk)) await once(response, 'drain', { signal });
      response.end();
    } catch (error) {
      if (!signal.aborted) throw error;
    } finally {
      tails--;
    }
  };

  return [
    route('GET /v1/streams', list),
    route('GET /v1/streams/history', async (call) => ({ data: (await chosen(call)).history.map(snakeCase) })),
    // Rows are the database's content, which a monitoring account has no business seeing.
    route('GET /v1/streams/tail', tail, 'admin'),
  ];
}
