// The process as a whole: its settings, logs, health, metrics and page.
import { readFile } from 'node:fs/promises';
import { extname } from 'node:path';
import { describeSettings } from '../../config/describe.js';
import { GLOBAL_SECTION } from '../../config/sections.js';
import { packageFile, productVersion } from '../../config/package.js';
import { logFilePath } from '../../router/log-file.js';
import type { Reconfigurer } from '../../router/reconfigure.js';
import type { Runtime } from '../../router/runtime.js';
import { found, route, send, sendJson, type Call, type Route } from '../http.js';
import { one, parametersOf } from '../json-api.js';

const PAGE_FOLDER = packageFile('assets/page/');
const MEDIA_TYPES: Record<string, string> = {
  '.html': 'text/html; charset=utf-8',
  '.css': 'text/css',
  '.js': 'text/javascript',
  '.svg': 'image/svg+xml',
};

export function processRoutes(runtime: Runtime, reconfigurer: Reconfigurer): Route[] {
  const { settings, startedAt } = runtime;
  const show = ({ base }: Call, path: string, id: string, attributes: Record<string, unknown>): object =>
    one({ id, type: id, attributes, links: { self: `${base}/${path}/` } });

  const showProcess = (call: Call): object =>
    show(call, 'maxscale', 'maxscale', {
      product: 'Tailrace',
      version: productVersion(),
      started_at: startedAt.toUTCString(),
      activated_at: startedAt.toUTCString(),
      uptime: Math.floor((Date.now() - startedAt.getTime()) / 1000),
      process_datadir: runtime.datadir,
      parameters: describeSettings(runtime.config.global),
    });
  const showLogs = (call: Call): object =>
    show(call, 'maxscale/logs', 'logs', {
      log_file: logFilePath(settings) ?? null,
      log_priorities: ['error', 'warn', 'info', 'debug'].filter((level) => runtime.log.isLevelEnabled(level)),
      parameters: { log_info: settings.log_info, log_debug: settings.log_debug },
    });
  const alter = ({ body }: Call): Promise<void> =>
    reconfigurer.change((draft) => parametersOf(body).forEach(([key, text]) => draft.set(GLOBAL_SECTION, key, text)));

  // It needs no login, so it tells nothing but names.
  const health = ({ response }: Call): void => {
    const failed = [...runtime.services.values()].filter(({ state }) => state === 'Failed').map(({ name }) => name);
    if (failed.length > 0) sendJson(response, 503, { status: 'failed', failed });
    else sendJson(response, 200, { status: 'ok' });
  };
  const metrics = async ({ response }: Call): Promise<void> => {
    const { contentType, text } = await (await import('../metrics.js')).renderMetrics(runtime);
    send(response, 200, contentType, text);
  };
  const pageFile = async ({ response, params: { file = 'index.html' } }: Call): Promise<void> => {
    const isServed = settings.admin_gui && /^[a-z-]+\.(html|css|js|svg)$/.test(file);
    const content = isServed ? await readFile(new URL(file, PAGE_FOLDER)).catch(() => undefined) : undefined;
    send(response, 200, MEDIA_TYPES[extname(file)], found(content, 'page', file));
  };

  return [
    route('GET /v1', () => ({})),
    route('GET /v1/maxscale', showProcess),
    route('PATCH /v1/maxscale', alter),
    route('GET /v1/maxscale/logs', showLogs),
    route('PATCH /v1/maxscale/logs', alter),
    route('POST /v1/maxscale/logs/flush', () => runtime.rotateLogs()),
    route('GET /health', health, 'public'),
    route('GET /metrics', metrics),
    route('GET /', pageFile),
    route('GET /page/:file', pageFile),
  ];
}
