// The header that every binary log event starts with. Fields are read in place, so that no event needs an object.

export const MAGIC = Buffer.from([0xfe, 0x62, 0x69, 0x6e]);
export const HEADER_LENGTH = 19;
export const CHECKSUM_LENGTH = 4;
/** The server's ceiling for a packet, and room for the event's own fields. */
export const MAX_EVENT_LENGTH = 2 ** 30 + 2 ** 16;

export const HeaderOffset = { timestamp: 0, type: 4, serverId: 5, length: 9, nextPosition: 13, flags: 17 } as const;

export const EventType = {
  query: 2,
  stop: 3,
  rotate: 4,
  intvar: 5,
  appendBlock: 9,
  deleteFile: 11,
  rand: 13,
  userVar: 14,
  formatDescription: 15,
  xid: 16,
  beginLoadQuery: 17,
  executeLoadQuery: 18,
  tableMap: 19,
  writeRows: 23,
  updateRows: 24,
  deleteRows: 25,
  incident: 26,
  heartbeat: 27,
  xaPrepare: 38,
  annotateRows: 160,
  binlogCheckpoint: 161,
  gtid: 162,
  gtidList: 163,
  startEncryption: 164,
  queryCompressed: 165,
  writeRowsCompressed: 166,
  updateRowsCompressed: 167,
  deleteRowsCompressed: 168,
} as const;

export const EventFlag = {
  inUse: 0x1,
  threadSpecific: 0x4,
  suppressUse: 0x8,
  artificial: 0x20,
  ignorable: 0x80,
} as const;

export const eventTimestamp = (view: DataView, start: number): number => view.getUint32(start, true);
export const eventType = (view: DataView, start: number): number => view.getUint8(start + 4);
export const eventServerId = (view: DataView, start: number): number => view.getUint32(start + 5, true);
/** With the header and the checksum. */
export const eventLength = (view: DataView, start: number): number => view.getUint32(start + 9, true);
/** Wraps at 4 GiB, and is 0 in events that are not in the file and, from MariaDB 11.4, inside transactions. */
export const eventNextPosition = (view: DataView, start: number): number => view.getUint32(start + 13, true);
export const eventFlags = (view: DataView, start: number): number => view.getUint16(start + 17, true);
/** Made up by the sender: it is in no file. */
export const isArtificial = (view: DataView, start: number): boolean =>
  (eventFlags(view, start) & EventFlag.artificial) !== 0;
