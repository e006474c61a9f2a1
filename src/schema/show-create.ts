import { selectRows, type Connection, type Row } from '../mysql/connect.js';
import { tokenize } from '../sql/lexer.js';
import { quoteName } from '../sql/quote.js';
import type { TableName } from './table.js';

/** A variable of the column's type takes a label by its number, which needs no row and writes nothing. */
async function labelInHex(connection: Connection, column: string, value: bigint): Promise<string> {
  const block = `BEGIN NOT ATOMIC DECLARE v TYPE OF ${column}; SET v = ${value}; SELECT HEX(v) AS label; END`;
  const [rows] = (await selectRows(connection, block)) as unknown as Row[][];
  return rows[0].label ?? '';
}

/**
 * SHOW CREATE TABLE, for `Catalog.adopt`. The server prints `?` for each character of an ENUM or SET label that
 * utf8mb3 lacks, such as an emoji, so those labels are fetched apart. The connection's sql_mode must be empty.
 */
export async function showCreateTable(connection: Connection, { database, name }: TableName): Promise<string> {
  const [row] = await selectRows(connection, `SHOW CREATE TABLE ${quoteName(database, name)}`);
  const text = row['Create Table'] ?? row['Create View'] ?? '';
  if (!/[?\ufffd]/.test(text)) return text;

  const tokens = tokenize(text);
  let exact = '';
  let copied = 0;
  for (const [at, type] of tokens.entries()) {
    if ((type.text !== 'enum' && type.text !== 'set') || tokens[at + 1]?.text !== '(') continue;
    const column = quoteName(database, name, tokens[at - 1].value);
    for (let number = 1; tokens[at + 2 * number]?.kind === 'string'; number++) {
      const label = tokens[at + 2 * number];
      if (/[?\ufffd]/.test(label.value)) {
        const value = type.text === 'enum' ? BigInt(number) : 1n << BigInt(number - 1);
        exact += `${text.slice(copied, label.start)}X'${await labelInHex(connection, column, value)}'`;
        copied = label.end;
      }
      if (tokens[at + 2 * number + 1].text !== ',') break;
    }
  }
  return exact + text.slice(copied);
}
