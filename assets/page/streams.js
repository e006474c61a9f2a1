// The list of tables, and the schema history of the chosen one.
import { get } from './api.js';
import { byId, element, note, pill, remainder, render, table } from './dom.js';
import { plural } from './format.js';
import { followTable } from './tail.js';

const PAGE_SIZE = 200;
const MOST_VERSIONS = 50;
/** `{ query, name }` */
let chosen;

const queryOf = ({ service, database, table: name }) => String(new URLSearchParams({ service, database, table: name }));

export async function refreshStreams() {
  const search = byId('search').value;
  const streams = await get(`streams?${new URLSearchParams({ search, 'page[size]': PAGE_SIZE })}`);
  if (search !== byId('search').value) return;
  const rows = streams.data.map(({ attributes }) => attributes);
  const choose = (stream) => {
    const query = queryOf(stream);
    const attributes = { type: 'button', class: 'link', 'data-query': query, 'aria-current': query === chosen?.query };
    return element('button', attributes, `${stream.database}.${stream.table}`);
  };
  const hasManyServices = new Set(rows.map(({ service }) => service)).size > 1;
  const columns = [
    ['Table', choose],
    ...(hasManyServices ? [['Service', (stream) => stream.service]] : []),
    ['Version', (stream) => stream.version, 'number'],
    ['Rows', (stream) => stream.rows.toLocaleString('en'), 'number'],
    ['Last GTID', (stream) => stream.last_gtid, 'code'],
    ['Readers', (stream) => stream.readers, 'number'],
  ];
  render(
    byId('streams'),
    rows.length > 0
      ? [table(columns, rows), ...remainder(streams, 'tables')]
      : note(search ? 'No table matches.' : 'No table has been captured yet.'),
  );
  if (chosen) await refreshHistory(chosen);
}

async function refreshHistory(stream) {
  const content = await get(`streams/history?${stream.query}`).then(
    ({ data }) =>
      element(
        'ol',
        { class: 'versions' },
        data
          .map((version, at) => [version, data[at - 1]])
          .slice(-MOST_VERSIONS)
          .reverse()
          .map(versionItem),
      ),
    (error) => note(error.message),
  );
  if (stream === chosen) render(byId('history'), content);
}

function versionItem([version, previous]) {
  const label = ({ name, type }) => `${name} ${type}`;
  const before = new Set((previous ?? version).columns.map(label));
  const names = new Set(version.columns.map(({ name }) => name));
  const kept = version.columns.map((column) => {
    const text = label(column) + (version.primary_key.includes(column.name) ? ' (key)' : '');
    return before.has(label(column)) ? element('code', {}, text) : element('ins', { class: 'code good' }, `+ ${text}`);
  });
  const dropped = (previous?.columns ?? []).filter(({ name }) => !names.has(name));
  const facts = [
    version.gtid && `GTID ${version.gtid}`,
    typeof version.rows === 'number' && plural(version.rows, 'row'),
  ];
  return element(
    'li',
    {},
    element('b', {}, `Version ${version.version} `),
    pill(['drop', 'truncate'].includes(version.change) ? 'bad' : 'idle', version.change),
    element('span', { class: 'muted' }, ` ${facts.filter(Boolean).join(' · ')}`),
    element(
      'div',
      { class: 'columns' },
      kept,
      dropped.map((column) => element('del', { class: 'code bad' }, label(column))),
    ),
  );
}

// The regular refresh reports a lost connection.
const refreshNow = () => refreshStreams().catch(() => undefined);

byId('search').addEventListener('input', refreshNow);
byId('streams').addEventListener('click', ({ target }) => {
  if (target.dataset.query === undefined) return;
  chosen = { query: target.dataset.query, name: target.textContent };
  byId('history-name').textContent = chosen.name;
  followTable(chosen);
  refreshNow();
});
