// From a table map to what converts its rows.
import type { StreamSchema } from '../avro/stream-schema.js';
import { viewOf } from '../base/byte-writer.js';
import { messageOf, UserError } from '../base/errors.js';
import { AFTER_TABLE_ID, parseMappedName, parseTableMap, tableId, type TableMap } from '../binlog/table-map.js';
import { Catalog } from '../schema/catalog.js';
import { Journal } from '../schema/journal.js';
import type { Table, TableName } from '../schema/table.js';
import { findMismatch, isComplete } from './definitions/fit.js';
import { tableFromHints, tableFromMetadata } from './definitions/from-table-map.js';
import { loggedColumns, type LoggedColumn } from './definitions/logged-columns.js';
import type { ServerDefinitions } from './definitions/server-definitions.js';
import { SUPPLY_DEFINITION, Undeliverable } from './gap.js';
import type { CaptureOptions } from './options.js';
import { RowTranscoder } from './rows/transcoder.js';
import { describeTable, type Streams } from './streams.js';
import type { Transaction } from './transaction.js';

/** With neither `output` nor `refusal`, the table is not captured. */
export interface TablePlan {
  readonly name: TableName;
  /** The map that it was made for, from the database's name on. */
  readonly map: DataView;
  /** Asking the view for it is a call that the compiler does not inline. */
  readonly mapLength: number;
  readonly output: { schema: StreamSchema; transcoder: RowTranscoder } | undefined;
  readonly refusal: Undeliverable | undefined;
}

/** Table ids change whenever the server reopens a table. */
const MAX_PLANS = 20_000;
const SEQUENCE_COLUMNS =
  'next_not_cached_value,minimum_value,maximum_value,start_value,increment,cache_size,cycle_option,cycle_count';

export class TableResolver {
  /** The fingerprint of the supplied definition that each table last used. */
  readonly usedSupplies: Journal<number>;
  server?: ServerDefinitions;
  serverVersion = 0;
  private readonly plans = new Map<number, TablePlan>();

  constructor(
    private readonly options: CaptureOptions,
    private readonly catalog: Catalog,
    private readonly streams: Streams,
    private readonly transaction: Transaction,
  ) {
    this.usedSupplies = new Journal('supply-used/', [...options.state]);
  }

  planOf(id: number): TablePlan | undefined {
    return this.plans.get(id);
  }

  /** Call it between statements, whenever a definition or a version may have changed. */
  forgetPlans(): void {
    this.plans.clear();
  }

  trim(): void {
    if (this.plans.size > MAX_PLANS) this.plans.clear();
  }

  /** Call it for a table that DDL has changed in a way that could not be followed. */
  expireSupplied(name: TableName): void {
    const supplied = this.options.supplied?.(name);
    if (supplied?.isOfVersion) this.usedSupplies.set(describeTable(name), supplied.fingerprint);
  }

  /** Makes `planOf` know the map's table. */
  prepare(bytes: Buffer, view: DataView, start: number, end: number): Promise<void> | undefined {
    const id = tableId(view, start, end);
    const known = this.plans.get(id);
    if (known !== undefined && isSameMap(known, view, start + AFTER_TABLE_ID, end)) return undefined;
    const name = this.catalog.spell(parseMappedName(bytes, start, end));
    const map = viewOf(Buffer.from(bytes.subarray(start + AFTER_TABLE_ID, end)));
    const tracked = this.catalog.table(name);
    const plan: TablePlan = {
      name: tracked ?? name,
      map,
      mapLength: map.byteLength,
      output: undefined,
      refusal: undefined,
    };
    this.plans.set(id, plan);
    if (!this.options.isCaptured(plan.name) || tracked?.isSequence) return undefined;
    return this.planOutput({ ...parseTableMap(bytes, start, end), ...name }).then(
      (output) => void this.plans.set(id, { ...plan, output }),
      (error: unknown) => {
        this.plans.delete(id);
        if (!(error instanceof Undeliverable)) throw error;
        this.plans.set(id, { ...plan, refusal: error });
      },
    );
  }

  private async planOutput(map: TableMap): Promise<TablePlan['output']> {
    const table = await this.define(map, loggedColumns(map));
    if (table !== this.catalog.table(map)) {
      this.transaction.changeState();
      this.catalog.adoptDefinition(table);
    }
    if (table.isSequence || table.columns.map(({ name }) => name).join() === SEQUENCE_COLUMNS) return undefined;
    return {
      schema: this.streams.versionForChanges(table),
      transcoder: new RowTranscoder(table, map.fields, this.options),
    };
  }

  /** Tries each source of a definition, the most exact first. Whatever it returns fits the map. */
  private async define(map: TableMap, logged: LoggedColumn[]): Promise<Table> {
    const faults: string[] = [];
    const accept = (source: string, found: Table | string | undefined): Table | undefined => {
      const table = typeof found === 'object' ? this.withHashColumns(found, logged.length) : undefined;
      const fault = table === undefined ? found : findMismatch(table, logged);
      if (typeof fault === 'string') faults.push(`${source}: ${fault}`);
      return fault === undefined ? table : undefined;
    };
    const key = describeTable(map);
    const offered = this.options.supplied?.(map);
    const supplied = offered?.fingerprint === this.usedSupplies.get(key) ? undefined : offered;
    const useSupplied = (table: Table | undefined): Table | undefined => {
      this.transaction.changeState();
      if (table !== undefined) this.usedSupplies.set(key, supplied?.fingerprint);
      return table;
    };

    const stated =
      supplied?.createTable && useSupplied(accept('its .avsc file', this.parse(map, supplied.createTable)));
    if (stated) return stated;
    const earlier = this.catalog.table(map);
    const tracked = accept("the log's DDL", earlier ?? 'the table is older than the part that was read');
    if (tracked !== undefined && isComplete(tracked)) return tracked;
    const shown = accept('the server', (await this.server?.tables([map]))?.[0] ?? 'there is none to ask');
    if (shown !== undefined) return shown;
    if (logged[0].name !== undefined) {
      try {
        const table = accept('its table map', tableFromMetadata(map, logged, earlier));
        if (table !== undefined) return tracked === undefined ? table : { ...tracked, columns: table.columns };
      } catch (error) {
        if (!(error instanceof Undeliverable)) throw error;
        faults.push(`its table map: ${error.message}`);
      }
    }
    if (tracked !== undefined) return withLoggedCharsets(tracked, logged);
    const hinted = supplied?.columns.length
      ? tableFromHints(map, logged, supplied.columns, supplied.primaryKey)
      : undefined;
    const listed = hinted && useSupplied(accept('its .avsc file', hinted));
    if (listed !== undefined) return listed;
    throw new Undeliverable(`its layout is not known (${faults.join('; ')})`, SUPPLY_DEFINITION);
  }

  /** The server's default engine, which no definition names, decides whether a long unique key has a column. */
  private withHashColumns(table: Table, columnCount: number): Table {
    if (table.columns.length === columnCount) return table;
    const trial = new Catalog({ lowerCaseTableNames: 0 });
    trial.adoptDefinition(table);
    return trial.reconcile(table, columnCount) ?? table;
  }

  private parse(name: TableName, createTable: string): Table | string {
    try {
      return new Catalog({ lowerCaseTableNames: 0 }).adopt(name, createTable, this.serverVersion);
    } catch (error) {
      if (error instanceof UserError) return messageOf(error);
      throw error;
    }
  }
}

function withLoggedCharsets(table: Table, logged: LoggedColumn[]): Table {
  const columns = table.columns.map((column, index) => {
    const { charset } = logged[index];
    return column.charset === undefined && charset !== undefined && charset.kind !== 'binary'
      ? { ...column, charset: charset.name }
      : column;
  });
  return columns.every((column, index) => column === table.columns[index]) ? table : { ...table, columns };
}

function isSameMap({ map: known, mapLength: length }: TablePlan, view: DataView, start: number, end: number): boolean {
  if (end - start !== length) return false;
  let at = 0;
  for (; at + 4 <= length; at += 4) if (known.getInt32(at, true) !== view.getInt32(start + at, true)) return false;
  for (; at < length; at++) if (known.getUint8(at) !== view.getUint8(start + at)) return false;
  return true;
}
