// The newest changes of one table.
import { request } from './api.js';
import { byId, note, pill, render, table } from './dom.js';

const MOST_ROWS = 50;
const RETRY_MS = 2000;
const ENVELOPE = ['domain', 'server_id', 'sequence', 'event_number', 'timestamp', 'event_type'];
const TONES = { insert: 'good', update_before: 'idle', update_after: 'warn', delete: 'bad' };

let following = new AbortController();
let stream;
/** Unparsed, oldest first: a busy table brings far more lines than are ever drawn. */
let lines = [];
let isDrawPending = false;

export function followTable(chosen) {
  stream = chosen;
  lines = [];
  byId('tail-area').hidden = false;
  byId('tail-name').textContent = chosen.name;
  render(byId('tail'), note('Connecting…'));
  setPaused(false);
}

function setPaused(isPaused) {
  following.abort();
  following = new AbortController();
  byId('pause').setAttribute('aria-pressed', isPaused);
  if (!isPaused) follow(following.signal);
}

async function follow(signal) {
  while (!signal.aborted) {
    try {
      await read(await request(`streams/tail?${stream.query}`, { signal }));
    } catch (error) {
      if (!signal.aborted) render(byId('tail'), note(error.message));
    }
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}

async function read(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = '';
  draw();
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const arrived = chunk.value.split('\n');
    arrived[0] = unfinished + arrived[0];
    unfinished = arrived.pop();
    lines = [...lines, ...arrived.filter((line) => /^\{\s*"domain"/.test(line))].slice(-MOST_ROWS);
    if (!isDrawPending) setTimeout(draw, 200);
    isDrawPending = true;
  }
}

/** Numbers become strings first, so that none loses a digit. */
function parseExactly(line) {
  return JSON.parse(
    line.replace(/"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g, (token) => (token[0] === '"' ? token : `"${token}"`)),
  );
}

function draw() {
  isDrawPending = false;
  const rows = lines.map(parseExactly).reverse();
  if (rows.length === 0) return render(byId('tail'), note('Waiting for the next change…'));
  const fields = [...new Set(rows.flatMap(Object.keys))].filter((field) => !ENVELOPE.includes(field));
  const value = (row, field) => {
    if (!Object.hasOwn(row, field)) return '';
    return row[field] === null ? pill('idle', 'NULL') : row[field].slice(0, 1000);
  };
  const columns = [
    ['Time', (row) => new Date(row.timestamp * 1000).toLocaleTimeString('en-GB')],
    ['GTID', (row) => `${row.domain}-${row.server_id}-${row.sequence}`, 'code'],
    ['Change', (row) => pill(TONES[row.event_type], row.event_type)],
    ...fields.map((field) => [field, (row) => value(row, field), 'code']),
  ];
  render(byId('tail'), table(columns, rows));
}

byId('pause').addEventListener('click', ({ target }) => setPaused(target.getAttribute('aria-pressed') !== 'true'));
