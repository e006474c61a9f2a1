import { UserError } from '../base/errors.js';

/** The stream stopped before a change that it cannot deliver exactly. */
export class GapError extends UserError {
  override name = 'GapError';
}

/** Why a change cannot be delivered, from code that does not know where in the log it is. */
export class Undeliverable extends Error {
  constructor(
    reason: string,
    readonly wayOut: string,
  ) {
    super(reason);
  }
}

export const SUPPLY_DEFINITION =
  'Put the definition that the table had then in an .avsc file (see docs/avrorouter.md), or leave the table out with exclude';

export const VERSION_BY_TIME = 'Version the table by TIMESTAMP(6) columns, or leave it out with exclude';
