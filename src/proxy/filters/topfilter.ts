import { defineFilter } from '../../cluster/filter-module.js';
import * as setting from '../../config/settings.js';
import { Command } from '../../mysql/protocol.js';
import type { Request } from '../request.js';
import type { Client } from '../stage.js';
import { readableText } from '../statement-text.js';
import { SELECTION, selectsClient, selectsStatement, timed, type QueryFilter } from './filter.js';
import { LogFile } from './log-file.js';

const LONGEST_TEXT = 4096;

export default defineFilter({
  name: 'topfilter',
  description: "Reports each session's slowest statements when it ends",
  kind: 'query',
  settings: {
    ...SELECTION,
    options: setting.regexOptions('case'),
    filebase: setting.path({ required: true, dynamic: true }),
    count: setting.integer({ default: 10, min: 1, max: 1000, dynamic: true }),
  },
  create: ({ settings, log }): QueryFilter => ({
    attach(client, next) {
      if (!selectsClient(settings, client)) return next;
      const ranking = new Ranking(settings.count);
      return {
        route(request, sink) {
          const isTimed = request.command !== Command.STMT_PREPARE && selectsStatement(settings, request);
          next.route(request, isTimed ? timed(sink, (_reply, { total }) => ranking.add(request, total)) : sink);
        },
        close() {
          const file = new LogFile(`${settings.filebase}.${client.id}`, log);
          file.write(ranking.report(client));
          file.close();
          next.close();
        },
      };
    },
  }),
});

class Ranking {
  private readonly startedAt = new Date();
  private readonly slowest: { ms: number; text: string }[] = [];
  private statements = 0;
  private totalMs = 0;

  constructor(private readonly size: number) {}

  add(request: Request, ms: number): void {
    const { slowest } = this;
    this.statements++;
    this.totalMs += ms;
    if (slowest.length === this.size && ms <= slowest[this.size - 1].ms) return;
    slowest.push({ ms, text: readableText(request).slice(0, LONGEST_TEXT).replace(/\s+/g, ' ') });
    slowest.sort((a, b) => b.ms - a.ms).splice(this.size);
  }

  report(client: Client): string {
    const seconds = (ms: number): string => (ms / 1000).toFixed(3);
    const lines = [
      `Session ${client.id} of ${client.account.user}@${client.address}, started ${this.startedAt.toISOString()}`,
      `Connected for ${seconds(Date.now() - this.startedAt.getTime())} s`,
      `Statements: ${this.statements}, ${seconds(this.totalMs)} s in all, ${seconds(this.totalMs / (this.statements || 1))} s on average`,
      '',
      'Time (sec) | Query',
      ...this.slowest.map(({ ms, text }) => `${seconds(ms).padStart(10)} | ${text}`),
    ];
    return `${lines.join('\n')}\n`;
  }
}
