// Events that frame the log and its transactions. Each parser takes an event from its header to its body's end.
import { ByteReader } from '../base/byte-reader.js';
import { CorruptDataError } from '../base/errors.js';
import { eventServerId, HEADER_LENGTH } from './event.js';
import type { Gtid } from './gtid.js';

export function bodyReader(bytes: Buffer, start: number, end: number): ByteReader {
  return new ByteReader(bytes, start + HEADER_LENGTH, end, 'event');
}

export interface Coordinates {
  file: string;
  offset: number;
}

export function parseRotate(bytes: Buffer, start: number, end: number): Coordinates {
  const reader = bodyReader(bytes, start, end);
  return { offset: Number(reader.uint64()), file: reader.rest().toString() };
}

/** The version of the server that wrote a format description: 10.11.19 is 101119. */
export function parseServerVersion(bytes: Buffer, start: number, end: number): number {
  const reader = bodyReader(bytes, start, end);
  reader.skip(2);
  return versionNumber(reader.take(50).toString('latin1'));
}

export function versionNumber(version: string): number {
  const [major = 0, minor = 0, patch = 0] = /^(\d+)\.(\d+)\.(\d+)/.exec(version)?.slice(1).map(Number) ?? [];
  return major * 10_000 + minor * 100 + patch;
}

/** The last GTID of each domain and server before this file. A domain's latest comes after its others. */
export function parseGtidList(bytes: Buffer, start: number, end: number): Gtid[] {
  const reader = bodyReader(bytes, start, end);
  const gtids: Gtid[] = [];
  for (let left = reader.uint(4) & 0x0fffffff; left > 0; left--)
    gtids.push({ domain: reader.uint(4), serverId: reader.uint(4), sequence: reader.uint64() });
  return gtids;
}

export const GroupFlag = {
  /** One statement, with no commit event after it. */
  standalone: 1,
  hasCommitId: 2,
  transactional: 4,
  ddl: 32,
  preparedXa: 64,
  completedXa: 128,
} as const;

/** The halves of an ALTER that was logged under `binlog_alter_two_phase`. */
export const AlterPhase = { start: 2, commit: 4, rollback: 8 } as const;

const GTID_FIELDS_LENGTH = 13;

export function parseGtidEvent(view: DataView, start: number, end: number): Gtid {
  const at = start + HEADER_LENGTH;
  if (at + GTID_FIELDS_LENGTH > end) throw new CorruptDataError('A GTID event ends too early');
  return {
    domain: view.getUint32(at + 8, true),
    serverId: eventServerId(view, start),
    sequence: view.getBigUint64(at, true),
  };
}

/** A GTID event's GroupFlag bits. */
export const groupFlags = (view: DataView, start: number): number => view.getUint8(start + HEADER_LENGTH + 12);

/** What only the GTID events of XA and DDL carry: the XA id in hexadecimal, and AlterPhase bits. */
export function parseGroupDetails(bytes: Buffer, start: number, end: number): { xid?: string; alterPhase: number } {
  const reader = bodyReader(bytes, start, end);
  const flags = reader.take(GTID_FIELDS_LENGTH)[12];
  if (flags & GroupFlag.hasCommitId) reader.skip(8);
  let xid: string | undefined;
  if (flags & (GroupFlag.preparedXa | GroupFlag.completedXa)) {
    const idStart = reader.skip(4);
    reader.skip(reader.uint(1) + reader.uint(1));
    xid = bytes.toString('hex', idStart, reader.position);
  }
  return { xid, alterPhase: reader.remaining > 0 ? reader.uint(1) : 0 };
}

/** Whether a GTID event starts a two-phase ALTER's first half, or its rollback. Only its commit changes the table. */
export function isUnfinishedAlter(bytes: Buffer, view: DataView, start: number, end: number): boolean {
  if ((groupFlags(view, start) & GroupFlag.standalone) === 0) return false;
  return (parseGroupDetails(bytes, start, end).alterPhase & (AlterPhase.start | AlterPhase.rollback)) !== 0;
}
