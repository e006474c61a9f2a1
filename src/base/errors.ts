/** A failure that the user can mend. Its message names the cause and the way out, and is shown without a stack. */
export class UserError extends Error {
  override name = 'UserError';
}

/** Bytes that do not have the form their format demands. */
export class CorruptDataError extends UserError {
  override name = 'CorruptDataError';
}

export function messageOf(error: unknown): string {
  // A refused connection to a name with several addresses has no message of its own.
  if (error instanceof AggregateError && error.message === '') return error.errors.map(messageOf).join('; ');
  return error instanceof Error ? error.message : String(error);
}

/** The `code` of a system or driver error, such as `ENOENT`. */
export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : undefined;
}

export function asError(thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new Error(String(thrown));
}
