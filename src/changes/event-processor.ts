import type { StateChanges } from '../base/journal.js';
import * as control from '../binlog/control-events.js';
import { EventFlag, eventFlags, eventTimestamp, EventType, eventType, isArtificial } from '../binlog/event.js';
import { groupEnding } from '../binlog/groups.js';
import { startsAtOrBefore } from '../binlog/gtid-seek.js';
import { formatGtid, GtidPosition, type Gtid } from '../binlog/gtid.js';
import { tableId } from '../binlog/table-map.js';
import { Catalog, type Statement } from '../schema/catalog.js';
import type { TableName } from '../schema/table.js';
import type { ServerDefinitions } from './definitions/server-definitions.js';
import { GapError, Undeliverable } from './gap.js';
import { parseStatement } from './log-scan.js';
import type { CaptureOptions, Upstream } from './options.js';
import { PreparedXa } from './prepared-xa.js';
import type { Progress } from './progress.js';
import { RowsConverter } from './rows/rows-event.js';
import type { ChangeSink } from './sink.js';
import { applyStatement, controlTransaction } from './statements.js';
import { describeTable, nameOf, Streams } from './streams.js';
import { TableResolver } from './table-resolver.js';
import { Transaction } from './transaction.js';

const { GroupFlag } = control;
/** Events that change no table and start or end no group. */
const INERT: readonly number[] = [
  ...[EventType.stop, EventType.rotate, EventType.heartbeat, EventType.binlogCheckpoint, EventType.annotateRows],
  ...[EventType.intvar, EventType.rand, EventType.userVar, EventType.startEncryption],
  ...[EventType.beginLoadQuery, EventType.appendBlock, EventType.deleteFile],
];
const TAKE_SNAPSHOT = 'Convert again from an empty folder or topic with snapshot=initial';

/** Turns events, in the order that binlog/groups.ts describes, into transactions on a sink. */
export class EventProcessor {
  readonly catalog: Catalog;
  readonly transaction: Transaction;
  readonly streams: Streams;
  readonly xa: PreparedXa;
  gaps = 0;
  /** The time of the last group, in seconds since 1970. */
  lastTimestamp = 0;
  server: ServerDefinitions | undefined;
  private upstream?: Upstream;
  readonly resolver: TableResolver;
  private readonly rows: RowsConverter;
  private flags = 0;
  private xid = '';
  private isUnfinishedAlter = false;
  private lastGapText = '';
  private hasWarnedOfStatements = false;

  constructor(
    readonly options: CaptureOptions,
    private readonly sink: ChangeSink,
    private readonly progress: Progress,
  ) {
    this.catalog = new Catalog({ lowerCaseTableNames: progress.lowerCaseTableNames ?? 0 }, options.state);
    this.xa = new PreparedXa(options.state);
    const forgetPlans = (): void => this.resolver.forgetPlans();
    const participants = [this.catalog, this.xa.journal, { commit: forgetPlans, rollback: forgetPlans }];
    this.transaction = new Transaction(sink, progress, participants);
    this.streams = new Streams(options, this.transaction);
    this.resolver = new TableResolver(options, this.catalog, this.streams, this.transaction);
    participants.push(this.streams.journal, this.resolver.usedSupplies);
    this.rows = new RowsConverter(this.transaction.envelope, options.onGap === 'skip');
  }

  connected(upstream: Upstream, server: ServerDefinitions | undefined): void {
    this.upstream = upstream;
    this.server = this.resolver.server = server;
    this.resolver.forgetPlans();
  }

  takeStateChanges(): StateChanges {
    const changes = this.catalog.takeChanges();
    for (const journal of [this.streams.journal, this.xa.journal, this.resolver.usedSupplies])
      journal.takeChanges(changes);
    return changes;
  }

  /** Most events are done with at once. A promise must settle before the next event, and the buffer last till then. */
  handle(bytes: Buffer, view: DataView, start: number, end: number): Promise<void> | undefined {
    const type = eventType(view, start);
    if (type === EventType.gtid) return void this.beginGroup(bytes, view, start, end);
    if (type === EventType.formatDescription) {
      // A group that a crash left unfinished ends with its file.
      this.transaction.rollback();
      return void (this.resolver.serverVersion = control.parseServerVersion(bytes, start, end));
    }
    if (!this.transaction.isOpen) return this.handleBetweenGroups(bytes, view, start, end);
    if (type === EventType.xid) return this.commit();
    if (type === EventType.xaPrepare) {
      this.transaction.changeState();
      this.xa.keep(this.xid, this.transaction.gtid, this.progress.position);
      return this.commit();
    }
    if (this.flags & GroupFlag.preparedXa) return void this.xa.collect(bytes, start, end);
    const ending = type === EventType.query ? groupEnding(bytes, start, end) : undefined;
    // DDL outlasts it: a CREATE OR REPLACE ... SELECT that fails is logged as a DROP and a ROLLBACK.
    if (ending === 'ROLLBACK') this.transaction.undoRecords();
    if (ending !== undefined) return this.commit();
    const pending = this.handleContent(bytes, view, start, end);
    const isStatement = type === EventType.query || type === EventType.queryCompressed || type === EventType.incident;
    if (!isStatement || (this.flags & GroupFlag.standalone) === 0) return pending;
    return pending === undefined ? this.commit() : pending.then(() => this.commit());
  }

  /** Throws under `on_gap=stop`. With no table, any may have lost changes. */
  reportGap(table: TableName | undefined, { message, wayOut }: Undeliverable): void {
    const { isOpen, gtid } = this.transaction;
    const place = isOpen ? `at GTID ${formatGtid(gtid)}` : `after position '${this.progress.position.toString()}'`;
    const text = `Gap ${place}${table === undefined ? '' : ` in table ${describeTable(table)}`}: ${message}.`;
    if (this.options.onGap === 'stop') throw new GapError(`${text} ${wayOut}. To go on without it, set on_gap=skip.`);
    // Also for a repeat, which may come from a second reading after the first was rolled back.
    for (const name of table === undefined ? this.streams.live().map(({ schema }) => nameOf(schema)) : [table])
      this.streams.markIncomplete(name);
    if (text === this.lastGapText) return;
    this.lastGapText = text;
    this.gaps++;
    this.options.log.warn(`${text} It is skipped. ${wayOut}.`);
  }

  warnOfStatementFormat(): void {
    if (this.hasWarnedOfStatements) return;
    this.hasWarnedOfStatements = true;
    this.options.log.warn(
      `GTID ${formatGtid(this.transaction.gtid)} writes in statement format to tables that are not captured. ` +
        'If such a write reaches a captured table through a trigger, view or function, the stream lacks it. ' +
        'Set binlog_format=ROW in the sessions that write.',
    );
  }

  /** Moves the position over what is missing before a file with this GTID list. Its DDL is missing too. */
  async skipMissing(list: readonly Gtid[], reason: string): Promise<void> {
    const gap = new Undeliverable(reason, `Restore the missing logs. ${TAKE_SNAPSHOT} if they are lost`);
    if (this.options.onGap === 'stop') this.reportGap(undefined, gap);
    const { position } = this.progress;
    await this.transaction.runOwn('own', () => {
      this.reportGap(undefined, gap);
      for (const table of [...this.catalog.tables()]) this.catalog.forget(table);
      for (const last of new GtidPosition(list))
        if (
          !startsAtOrBefore(
            list.filter(({ domain }) => domain === last.domain),
            position,
          )
        )
          position.advance(last);
      return true;
    });
  }

  private beginGroup(bytes: Buffer, view: DataView, start: number, end: number): void {
    if (this.transaction.isOpen) this.transaction.rollback();
    this.transaction.begin(control.parseGtidEvent(view, start, end));
    this.resolver.trim();
    this.flags = control.groupFlags(view, start);
    this.lastTimestamp = eventTimestamp(view, start);
    this.isUnfinishedAlter = control.isUnfinishedAlter(bytes, view, start, end);
    if (this.flags & (GroupFlag.preparedXa | GroupFlag.completedXa)) {
      this.xid = control.parseGroupDetails(bytes, start, end).xid ?? '';
      this.xa.startCollecting();
    }
  }

  private commit(): Promise<void> | undefined {
    this.server?.passed(this.transaction.gtid);
    return this.transaction.commit();
  }

  private handleBetweenGroups(bytes: Buffer, view: DataView, start: number, end: number): Promise<void> | undefined {
    const type = eventType(view, start);
    if (INERT.includes(type) || isArtificial(view, start) || eventFlags(view, start) & EventFlag.ignorable)
      return undefined;
    if (type !== EventType.gtidList) {
      if (this.options.onGap === 'stop') this.reportStrangeEvent(type);
      return this.transaction.runOwn('own', () => (this.reportStrangeEvent(type), true)).then(() => undefined);
    }
    const list = control.parseGtidList(bytes, start, end);
    if (!this.progress.isEstablished) this.progress.establish(list);
    if (startsAtOrBefore(list, this.progress.position)) return undefined;
    return this.skipMissing(list, `the next log file starts at '${new GtidPosition(list).toString()}'`);
  }

  private handleContent(bytes: Buffer, view: DataView, start: number, end: number): Promise<void> | undefined {
    const type = eventType(view, start);
    switch (type) {
      case EventType.tableMap:
        return this.resolver.prepare(bytes, view, start, end);
      case EventType.writeRows:
      case EventType.updateRows:
      case EventType.deleteRows:
      case EventType.writeRowsCompressed:
      case EventType.updateRowsCompressed:
      case EventType.deleteRowsCompressed:
        return void this.handleRows(bytes, view, start, end);
      case EventType.query:
      case EventType.queryCompressed:
      case EventType.executeLoadQuery:
        return this.handleStatement({
          ...parseStatement(bytes, view, start, end, this.resolver.serverVersion),
          inTransaction: (this.flags & GroupFlag.standalone) === 0,
        });
      default:
        if (!INERT.includes(type) && (eventFlags(view, start) & EventFlag.ignorable) === 0)
          this.reportStrangeEvent(type);
        return undefined;
    }
  }

  private handleRows(bytes: Buffer, view: DataView, start: number, end: number): void {
    const plan = this.resolver.planOf(tableId(view, start, end));
    if (plan === undefined)
      return this.reportGap(undefined, new Undeliverable('rows come with no table map', TAKE_SNAPSHOT));
    if (plan.refusal !== undefined) return this.reportGap(plan.name, plan.refusal);
    if (plan.output === undefined) return;
    try {
      this.rows.convert(bytes, view, start, end, plan.output.transcoder, this.transaction.target(plan.output.schema));
    } catch (error) {
      if (!(error instanceof Undeliverable)) throw error;
      this.reportGap(plan.name, error);
    }
  }

  private handleStatement(statement: Statement): Promise<void> | undefined {
    if (this.flags & GroupFlag.completedXa && /^XA (COMMIT|ROLLBACK)/.test(statement.sql.toString('latin1', 0, 11)))
      return this.completeXa(statement.sql.toString('latin1', 3, 9) === 'COMMIT');
    if (this.isUnfinishedAlter || controlTransaction(statement, this.transaction)) return undefined;
    this.resolver.forgetPlans();
    return applyStatement(statement, this);
  }

  private async completeXa(isCommit: boolean): Promise<void> {
    // Nothing among the replayed events may complete it again.
    this.flags &= ~GroupFlag.completedXa;
    try {
      const batches = isCommit && this.upstream ? this.xa.replay(this.xid, this.transaction.gtid, this.upstream) : [];
      for await (const { bytes, view, starts, ends, count } of batches) {
        for (let index = 0; index < count; index++) await this.handleContent(bytes, view, starts[index], ends[index]);
        await this.sink.flush(false);
      }
    } catch (error) {
      if (!(error instanceof Undeliverable)) throw error;
      this.reportGap(undefined, error);
    }
    this.transaction.changeState();
    this.xa.journal.set(this.xid, undefined);
  }

  private reportStrangeEvent(type: number): void {
    const reason =
      type === EventType.incident
        ? 'the primary reports that it failed to log some changes'
        : `the log has an event of type ${type}, which is unknown or out of place`;
    this.reportGap(undefined, new Undeliverable(reason, TAKE_SNAPSHOT));
  }
}
