// Servers on the left, each service on a row of its own, and what it feeds on the right.
import { relatedIds } from './api.js';
import { latestSample } from './charts.js';
import { byId, element, pill, render } from './dom.js';
import { count, plural, seconds } from './format.js';

/** Routers whose data runs towards the servers. */
const WRITERS = ['readconnroute', 'readwritesplit', 'kafkaimporter'];

export function drawPipeline({ servers, services, monitors }) {
  const ordered = inFlowOrder(services);
  const lastColumn = Math.max(0, ...ordered.map(({ depth }) => depth)) + 3;
  const isOutOfUse = (name) => /Down|Maintenance|Drained/.test(servers.find(({ id }) => id === name)?.attributes.state);
  const edges = [];
  const rows = ordered.flatMap(({ service, depth }, row) => {
    const { id, attributes } = service;
    const ends = farEnds(service);
    const isReversed = WRITERS.includes(attributes.router);
    for (const from of upstreamOf(service, servers, monitors))
      edges.push({ from, to: id, kind: isOutOfUse(from) ? '' : flowOf(service), isReversed });
    for (const { key, isInUse } of ends)
      edges.push({ from: id, to: key, kind: isInUse ? flowOf(service) : '', isReversed });
    return [
      element('div', { grid: `${row + 1} / ${depth + 2}` }, serviceNode(service)),
      element('div', { class: 'stack', grid: `${row + 1} / ${lastColumn}` }, ends.map(node)),
    ];
  });
  const serverColumn = element(
    'div',
    { class: 'stack', grid: `1 / 1 / span ${ordered.length || 1}` },
    servers.map(serverNode),
  );
  render(byId('nodes'), [serverColumn, ...rows]);
  drawEdges(edges);
}

/** Each service is followed by those that read from it. */
function inFlowOrder(services, source = undefined, depth = 0) {
  const sourceOf = ({ attributes }) => services.find(({ id }) => id === attributes.parameters.source)?.id;
  return services
    .filter((service) => sourceOf(service) === source)
    .flatMap((service) => [{ service, depth }, ...inFlowOrder(services, service.id, depth + 1)]);
}

function upstreamOf(service, servers, monitors) {
  const { parameters, router_diagnostics: status } = service.attributes;
  if (parameters.source) return [parameters.source];
  const isSource = ({ id, attributes: { parameters: place } }) =>
    [id, `${place.address}:${place.port}`].includes(status.source);
  const source = servers.find(isSource);
  if (source) return [source.id];
  const cluster = monitors.find(({ id }) => relatedIds(service, 'monitors').includes(id));
  return relatedIds(cluster ?? service, 'servers');
}

function flowOf({ id, attributes }) {
  if (attributes.state === 'Failed') return 'broken';
  if (attributes.state !== 'Started' || attributes.router_diagnostics.warning) return '';
  return latestSample(id).rate > 0 ? 'flowing' : 'open';
}

function node({ key, title, tone, state, lines, figures }) {
  const line = (text, kind) => text && element('p', { class: kind, title: text }, text);
  return element(
    'div',
    { class: `node ${tone}`, 'data-key': key },
    element('div', { class: 'heading' }, element('h3', {}, title), pill(tone, state)),
    lines.map((text) => line(text) || undefined),
    line(figures, 'figures') || undefined,
  );
}

const joined = (...parts) => parts.filter(Boolean).join(' · ');

function serverNode({ id, attributes, relationships }) {
  const { state, error, parameters, gtid_current_pos: position, replication_lag: lag } = attributes;
  const isWatched = relationships.monitors !== undefined;
  const tone = /Down/.test(state)
    ? 'bad'
    : /Maint|Drain/.test(state)
      ? 'warn'
      : /Master|Slave/.test(state)
        ? 'good'
        : 'idle';
  return node({
    key: id,
    title: id,
    tone,
    state: state === 'Running' && !isWatched ? 'Not monitored' : state.replace(', Running', ''),
    lines: [parameters.socket ?? `${parameters.address}:${parameters.port}`, error],
    figures: joined(position && `GTID ${position}`, /Slave/.test(state) && lag >= 0 && `lag ${seconds(lag)}`),
  });
}

function serviceNode(service) {
  const { router, state, router_diagnostics: status } = service.attributes;
  const { rate, unit, lag } = latestSample(service.id);
  const { snapshot } = status;
  return node({
    key: service.id,
    title: service.id,
    tone: { Failed: 'bad', Stopped: 'idle' }[state] ?? (status.warning ? 'warn' : 'good'),
    state: status.activity?.replace(/^./, (letter) => letter.toUpperCase()) ?? state,
    lines: [
      joined(router, relatedIds(service, 'filters').join(' | '), status.position && `GTID ${status.position}`),
      snapshot &&
        `Table ${snapshot.tables_done + 1} of ${snapshot.tables_total}: ${snapshot.table}, ${plural(snapshot.rows, 'row')}`,
    ],
    figures: joined(
      rate !== undefined && `${count(rate)} ${unit}/s`,
      lag !== undefined && `lag ${seconds(lag)}`,
      status.gaps > 0 && plural(status.gaps, 'gap'),
    ),
  });
}

/** A service's listeners, and its Kafka topic or, with no listener, its folder. */
function farEnds({ id, attributes }) {
  const { router, state, listeners, router_diagnostics: status } = attributes;
  const ends = listeners.map(({ id: key, attributes: { parameters, connections, state: listening } }) => {
    const isOpen = listening === 'Running' && state !== 'Stopped';
    const place = parameters.socket ?? `port ${parameters.port}`;
    return {
      ...{ key, title: key, tone: isOpen && connections > 0 ? 'good' : 'idle', isInUse: connections > 0 },
      state: isOpen ? plural(connections, 'client') : 'Stopped',
      lines: [joined(parameters.protocol, place, parameters.ssl && 'TLS')],
    };
  });
  const isKafka = router.startsWith('kafka');
  if (!isKafka && (ends.length > 0 || !status.destination)) return ends;
  const { bootstrap_servers: brokers, topic, topics } = attributes.parameters;
  const isWell = state === 'Started' && !status.warning;
  const store = {
    ...{ key: `${id}/store`, title: isKafka ? 'Kafka' : 'Files', tone: isWell ? 'good' : 'idle', isInUse: true },
    state: isWell ? 'In use' : 'Idle',
    lines: [isKafka ? joined(topic ?? topics, brokers) : status.destination],
    figures: joined(
      status.kafka_errors > 0 && plural(status.kafka_errors, 'error'),
      status.bad_messages > 0 && plural(status.bad_messages, 'bad message'),
    ),
  };
  return [...ends, store];
}

function drawEdges(edges) {
  const origin = byId('pipeline').getBoundingClientRect();
  const boxes = new Map(
    [...document.querySelectorAll('.node')].map((box) => [box.dataset.key, box.getBoundingClientRect()]),
  );
  const point = (box, side) => [box[side] - origin.left, box.top + box.height / 2 - origin.top];
  const paths = edges
    .filter(({ from, to }) => boxes.has(from) && boxes.has(to))
    .map(({ from, to, kind, isReversed }) => {
      const ends = [point(boxes.get(from), 'right'), point(boxes.get(to), 'left')];
      const [[x1, y1], [x2, y2]] = isReversed ? ends.reverse() : ends;
      const middle = (x1 + x2) / 2;
      return element('path', { class: kind, d: `M${x1} ${y1}C${middle} ${y1} ${middle} ${y2} ${x2} ${y2}` });
    });
  render(byId('edges'), paths);
}
