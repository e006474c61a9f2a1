import { defineFilter } from '../../cluster/filter-module.js';
import * as setting from '../../config/settings.js';
import { framePackets } from '../../mysql/packets.js';
import { Capability, Command, PACKET_HEADER_SIZE, Reply, SqlError } from '../../mysql/protocol.js';
import { eofPacket, okPacket } from '../../mysql/replies.js';
import type { ReplySummary } from '../reply-tracker.js';
import type { Request } from '../request.js';
import { answer, STANDING_FLAGS, type Client, type ReplySink } from '../stage.js';
import { readableText } from '../statement-text.js';
import { SELECTION, selectsClient, selectsStatement, type QueryFilter } from './filter.js';

const LIMIT_EXCEEDED = [1415, '0A000'] as const;

const SETTINGS = {
  ...SELECTION,
  max_resultset_rows: setting.integer({ dynamic: true }),
  max_resultset_size: setting.size({ default: '64Ki', dynamic: true }),
  max_resultset_return: setting.oneOf(['empty', 'error', 'ok'], { default: 'empty', dynamic: true }),
  debug: setting.ignored('filter_diagnostics counts the results that were held back', '0'),
};

export default defineFilter({
  name: 'maxrows',
  description: 'Keeps results that are too large from the client',
  kind: 'query',
  settings: SETTINGS,
  create({ settings }): QueryFilter {
    let exceeded = 0;

    /** Holds a result set until its end. Past a limit it keeps only the column definitions. */
    function limited(client: Client, request: Request, sink: ReplySink): ReplySink {
      const chunks: Buffer[] = [];
      let [kept, size] = [0, 0];
      let hasUploaded = false;
      const isOver = ({ rows, rowsOffset }: ReplySummary): boolean =>
        rowsOffset > 0 &&
        !hasUploaded &&
        (rows > (settings.max_resultset_rows ?? Infinity) || size > settings.max_resultset_size);
      const flush = (reply: ReplySummary): void => chunks.splice(0).forEach((chunk) => sink.write(chunk, reply));
      let latest: ReplySummary;
      return {
        write(chunk, reply) {
          latest = reply;
          size += chunk.length;
          if (isOver(reply) && kept >= reply.rowsOffset) return;
          kept += chunk.length;
          chunks.push(chunk);
          if (hasUploaded) flush(reply);
        },
        upload(target) {
          // The client must see the request for its file, and what it has seen cannot be taken back.
          if (isOver(latest)) return client.abort(limitError(request));
          hasUploaded = true;
          flush(latest);
          sink.upload(target);
        },
        end(reply) {
          if (!isOver(reply)) flush(reply);
          else {
            exceeded++;
            const status = reply.status >= 0 ? reply.status : client.status;
            if (reply.errorCode !== 0)
              return answer(request, sink, new SqlError([reply.errorCode, 'HY000'], reply.errorMessage));
            if (settings.max_resultset_return === 'error') return answer(request, sink, limitError(request));
            if (settings.max_resultset_return === 'ok') return answer(request, sink, status);
            sink.write(emptyResult(Buffer.concat(chunks, reply.rowsOffset), status & STANDING_FLAGS, client), reply);
          }
          sink.end(reply);
        },
      };
    }

    return {
      attach(client, next) {
        if (!selectsClient(settings, client)) return next;
        return {
          route(request, sink) {
            const isLimited = request.command !== Command.STMT_PREPARE && selectsStatement(settings, request);
            next.route(request, isLimited ? limited(client, request, sink) : sink);
          },
          close: () => next.close(),
        };
      },
      diagnostics: () => ({ results_exceeded: exceeded }),
    };
  },
});

function limitError(request: Request): SqlError {
  return new SqlError(LIMIT_EXCEEDED, `Row limit/size exceeded for query: ${readableText(request)}`);
}

/** `head` is a reply up to where its first rows start. */
function emptyResult(head: Buffer, status: number, client: Client): Buffer {
  let sequence = 0;
  for (let at = 0; at < head.length; at += PACKET_HEADER_SIZE + head.readUIntLE(at, 3)) sequence = head[at + 3] + 1;
  const deprecatesEof = client.account.capabilities & Capability.DEPRECATE_EOF;
  const end = deprecatesEof ? okPacket({ status }).fill(Reply.EOF, 0, 1) : eofPacket(status);
  return Buffer.concat([head, framePackets([end], sequence).bytes]);
}
