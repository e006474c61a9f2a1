const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|(-?\d[\d.eE+-]*)/g;

/** A rendered record, with each number as its text: JSON.parse would round the large ones. */
export function parseRecord(json: string): Record<string, string | null> {
  const quoted = json.replace(STRING_OR_NUMBER, (token, number?: string) => (number ? `"${number}"` : token));
  return JSON.parse(quoted) as Record<string, string | null>;
}
