// The tables in docs/ that follow a `<!-- settings: MODULE... -->` line must say what the code declares.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { MONITOR_SETTINGS } from '#src/cluster/monitor-settings';
import { SERVER_SETTINGS } from '#src/cluster/server-settings';
import { GLOBAL_SETTINGS } from '#src/config/global-settings';
import { usedSettings } from '#src/config/resolve';
import { LISTENER_SETTINGS } from '#src/router/listener-settings';
import { loadConfigFile } from '#src/router/load-config';
import { FILTERS, ROUTERS } from '#src/router/registry';
import { SERVICE_SETTINGS } from '#src/router/service-settings';
import { PROJECT_FOLDER } from '#tools/harness/paths';

const modules = {
  maxscale: GLOBAL_SETTINGS,
  server: SERVER_SETTINGS,
  listener: LISTENER_SETTINGS,
  service: SERVICE_SETTINGS,
  mariadbmon: MONITOR_SETTINGS,
};
for (const [name, load] of Object.entries({ ...ROUTERS, ...FILTERS })) modules[name] = (await load()).default.settings;

/** The names in backticks, with `a01`..`a25` spelt out. */
function namesIn(cell) {
  return [...cell.matchAll(/`(\w+?)(\d*)`(?:\.\.`\w+?(\d+)`)?/g)].flatMap(([, stem, first, last]) => {
    if (last === undefined) return [stem + first];
    return Array.from(
      { length: last - first + 1 },
      (_, step) => stem + String(Number(first) + step).padStart(first.length, '0'),
    );
  });
}

const documented = new Map();
const folder = join(PROJECT_FOLDER, 'docs');
for (const file of readdirSync(folder).filter((name) => name.endsWith('.md'))) {
  for (const [, names, table] of readFileSync(join(folder, file), 'utf8').matchAll(
    /<!-- settings: (.*?) -->\s+((?:\|.*\n)+)/g,
  )) {
    const rows = table
      .trim()
      .split('\n')
      .slice(2)
      .flatMap((line) => {
        const [, settings, fallback, dynamic] = line.split(/(?<!\\)\|/).map((cell) => cell.trim());
        const text = fallback === 'required' ? fallback : (/^`(.*?)`/.exec(fallback)?.[1].replaceAll('\\|', '|') ?? '');
        return namesIn(settings).map((name) => [name, { default: text, dynamic: dynamic === 'yes' }]);
      });
    for (const name of names.split(' ')) documented.set(name, [...(documented.get(name) ?? []), ...rows]);
  }
}

for (const name of new Set([...Object.keys(modules), ...documented.keys()])) {
  test(`the settings of ${name} are documented as declared`, () => {
    assert.ok(modules[name], `there is no module ${name}`);
    const declared = usedSettings(modules[name]).map(([key, setting]) => [
      key,
      // A blank default can only be told in words.
      {
        default: setting.required ? 'required' : String(setting.default ?? '').trim(),
        dynamic: setting.dynamic ?? false,
      },
    ]);
    assert.deepEqual(Object.fromEntries(documented.get(name) ?? []), Object.fromEntries(declared));
  });
}

test('every example loads with no warning', async () => {
  const examples = readdirSync(join(PROJECT_FOLDER, 'examples')).filter((name) => name.endsWith('.cnf'));
  assert.ok(examples.length > 0);
  for (const name of examples)
    assert.deepEqual((await loadConfigFile(join(PROJECT_FOLDER, 'examples', name))).warnings, [], name);
});
