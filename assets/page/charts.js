// Throughput and lag over the last minutes, from the counters that each refresh brings.
import { byId, element, note, render } from './dom.js';
import { count, seconds } from './format.js';

const LONGEST_SPAN_MS = 300_000;
const SHORTEST_SPAN_MS = 30_000;
const HEIGHT = 150;
const MARGIN = { left: 52, right: 6, top: 8, bottom: 20 };
const COLOURS = 6;

/** For each service: `{ time, total, unit, rate, lag }`, oldest first. */
const samples = new Map();

export const latestSample = (name) => samples.get(name)?.at(-1) ?? {};

export function recordSamples(services) {
  const time = performance.now();
  for (const { id, attributes } of services) {
    const status = attributes.router_diagnostics;
    const unit = ['rows', 'queries', 'transactions'].find((counter) => typeof status[counter] === 'number');
    const total = status[unit];
    const last = latestSample(id);
    // A restarted service counts from zero again.
    const rate = total >= last.total ? ((total - last.total) * 1000) / (time - last.time) : undefined;
    const recent = samples.get(id)?.filter((sample) => time - sample.time <= LONGEST_SPAN_MS) ?? [];
    samples.set(id, [...recent, { time, total, unit, rate, lag: status.lag_seconds ?? undefined }]);
  }
}

export function drawCharts() {
  drawChart(byId('throughput'), 'rate', count, ({ rate, unit }) => `${count(rate)} ${unit}`);
  drawChart(byId('lag'), 'lag', seconds, ({ lag }) => seconds(lag));
}

function drawChart(container, key, formatTick, formatLatest) {
  const series = [...samples]
    .map(([name, points], index) => ({ name, points, colour: `series-${index % COLOURS}` }))
    .filter(({ points }) => points.some((point) => point[key] !== undefined));
  if (series.length === 0) return render(container, note('Nothing measured yet.'));

  const all = series.flatMap(({ points }) => points);
  const now = Math.max(...all.map(({ time }) => time));
  const span = Math.max(now - Math.min(...all.map(({ time }) => time)), SHORTEST_SPAN_MS);
  const top = roundUp(Math.max(1, ...all.map((point) => point[key] ?? 0)));
  const right = container.clientWidth - MARGIN.right;
  const x = (time) => right - ((now - time) / span) * (right - MARGIN.left);
  const y = (value) => MARGIN.top + (1 - value / top) * (HEIGHT - MARGIN.top - MARGIN.bottom);

  const axes = [0, top / 2, top].flatMap((value) => [
    element('line', { x1: MARGIN.left, x2: right, y1: y(value), y2: y(value) }),
    element('text', { x: MARGIN.left - 8, y: y(value) + 4, 'text-anchor': 'end' }, formatTick(value)),
  ]);
  const times = [
    element('text', { x: MARGIN.left, y: HEIGHT - 3 }, `${seconds(Math.round(span / 1000))} ago`),
    element('text', { x: right, y: HEIGHT - 3, 'text-anchor': 'end' }, 'now'),
  ];
  const lines = series.map(({ points, colour }) => {
    const step = (point, at) => `${points[at - 1]?.[key] === undefined ? 'M' : 'L'}${x(point.time)} ${y(point[key])}h0`;
    return element('path', {
      class: colour,
      d: points.map((point, at) => (point[key] === undefined ? '' : step(point, at))).join(''),
    });
  });
  const legend = series.map(({ name, points, colour }) => {
    const last = points.at(-1);
    return element(
      'li',
      { class: colour },
      `${name} `,
      element('b', {}, last[key] === undefined ? 'unknown' : formatLatest(last)),
    );
  });
  render(container, [
    element('svg', { class: 'chart', 'aria-hidden': true }, axes, times, lines),
    element('ul', { class: 'legend' }, legend),
  ]);
}

function roundUp(value) {
  const magnitude = 10 ** Math.floor(Math.log10(value));
  return [1, 2, 4, 6, 8, 10].find((step) => step * magnitude >= value) * magnitude;
}
