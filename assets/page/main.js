import { get, relatedIds, request } from './api.js';
import { drawCharts, recordSamples } from './charts.js';
import { byId, element, note, pill, remainder, render, table } from './dom.js';
import { bytes, plural, seconds } from './format.js';
import { drawPipeline } from './pipeline.js';
import { refreshStreams } from './streams.js';

const REFRESH_MS = 1000;
/** Why a press of "Start" did not work, by service. */
const refusals = new Map();

async function refresh() {
  const [{ data: servers }, { data: services }, { data: monitors }, sessions] = await Promise.all(
    ['servers', 'services', 'monitors', 'sessions?page[size]=100'].map(get),
  );
  recordSamples(services);
  drawHealth(services, servers);
  render(byId('alerts'), services.flatMap(alertOf));
  drawPipeline({ servers, services, monitors });
  drawCharts();
  drawSessions(sessions);
  byId('streams-area').hidden = !services.some(({ attributes }) => attributes.router === 'avrorouter');
  await refreshStreams();
}

function showHealth(tone, text) {
  render(byId('health'), pill(tone, text));
  document.title = tone === 'good' ? 'Tailrace' : `Tailrace: ${text}`;
}

function drawHealth(services, servers) {
  const howMany = (items, test) => items.filter(({ attributes }) => test(attributes)).length;
  const troubles = [
    ['bad', howMany(services, ({ state }) => state === 'Failed'), 'service', 'failed'],
    ['warn', howMany(services, ({ router_diagnostics: status }) => status.warning), 'service', 'waiting'],
    ['warn', howMany(servers, ({ state }) => state === 'Down'), 'server', 'down'],
    ['idle', howMany(services, ({ state }) => state === 'Stopped'), 'service', 'stopped'],
  ].filter(([, number]) => number > 0);
  const summary = troubles.map(([, number, noun, what]) => `${plural(number, noun)} ${what}`).join(', ');
  showHealth(troubles[0]?.[0] ?? 'good', summary || 'All services running');
}

function alertOf({ id, attributes: { state, error, router_diagnostics: status } }) {
  if (state === 'Started') refusals.delete(id);
  const [tone, title, text] = {
    Failed: ['bad', 'has stopped on an error', error],
    Stopped: ['idle', 'is stopped', 'It stays so until it is started.'],
    Started: ['warn', 'is waiting, and goes on by itself', status.warning],
  }[state];
  if (!text) return [];
  const refusal = refusals.get(id) !== text && refusals.get(id);
  const words = element(
    'div',
    {},
    element('h3', {}, `${id} ${title}`),
    element('p', {}, text),
    refusal && element('p', {}, `Not started: ${refusal}`),
  );
  const button = state !== 'Started' && element('button', { type: 'button', 'data-service': id }, `Start ${id}`);
  return element('div', { class: `alert ${tone}` }, words, button);
}

function drawSessions(sessions) {
  const behind = ({ behind_bytes: size, behind_seconds: time }) =>
    [typeof size === 'number' && bytes(size), typeof time === 'number' && seconds(time)].filter(Boolean).join(' · ');
  const columns = [
    ['Id', (session) => session.id],
    ['Service', (session) => session.service],
    ['User', (session) => session.user],
    ['From', (session) => session.remote],
    ['Doing', (session) => session.activity],
    ['Servers', (session) => session.connections.map(({ server }) => server).join(', ')],
    ['Position', (session) => session.position, 'code'],
    ['Behind', behind, 'number'],
    ['Connected for', (session) => seconds(Math.round(session.seconds_alive)), 'number'],
  ];
  const rows = sessions.data.map((item) => ({
    id: item.id,
    service: relatedIds(item, 'services')[0],
    ...item.attributes,
  }));
  render(
    byId('sessions'),
    rows.length > 0 ? [table(columns, rows), ...remainder(sessions, 'clients')] : note('No client is connected.'),
  );
}

byId('alerts').addEventListener('click', ({ target: { dataset } }) => {
  const { service } = dataset;
  if (service === undefined) return;
  request(`services/${service}/start`, { method: 'PUT' }).catch((error) => refusals.set(service, error.message));
});

for (;;) {
  try {
    await refresh();
    byId('version').textContent ||= (await get('maxscale')).data.attributes.version;
    document.querySelector('main').classList.remove('stale');
  } catch (error) {
    showHealth('bad', `No answer: ${error.message}`);
    document.querySelector('main').classList.add('stale');
  }
  await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
}
