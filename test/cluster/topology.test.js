import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Server } from '#src/cluster/server';
import { Topology } from '#src/cluster/topology';

const RULES = { patienceMs: 1000, assume_unique_hostnames: true, master_conditions: [], slave_conditions: [] };

/** Server n has id n and port n. `from` is the server that it replicates from. The result has each one's role. */
function rolesOf(descriptions, { current, ...rules } = {}) {
  const members = descriptions.map(({ from, down, readOnly = false, host = 'db', ...link }, index) => ({
    server: new Server(`s${index}`, { host: 'db', port: index }),
    probe: {
      isUp: down === undefined,
      downForMs: down ?? 0,
      facts: {
        serverId: index,
        readOnly,
        links: from === undefined ? [] : [{ host, port: from, masterId: from, io: 'Yes', isApplying: true, ...link }],
      },
    },
  }));
  const topology = new Topology(members, { ...RULES, ...rules });
  const head = topology.chooseHead(members[current]);
  return members
    .map((member) => topology.observe(member, head))
    .map(({ running, role }) => (running ? (role ?? 'running') : 'down'))
    .join(' ');
}

const STOPPED = { io: 'No', isApplying: false };
const CASES = {
  'the server with most replicas is the primary': [
    [{}, { from: 2 }, {}, { from: 1 }],
    {},
    'running slave master slave',
  ],
  'a replica is matched by id where addresses differ': [[{ from: 1, host: 'inner' }, {}], {}, 'slave master'],
  'the primary stays while it is fit': [[{}, {}, { from: 1 }], { current: 0 }, 'master running running'],
  'a read-only primary gives way': [[{ readOnly: true }, { from: 0, ...STOPPED }], { current: 0 }, 'running master'],
  'a read-only primary with no successor serves reads': [
    [{ readOnly: true }, { from: 0 }],
    { current: 0 },
    'slave slave',
  ],
  'a primary that now replicates gives way': [[{ from: 1 }, {}], { current: 0 }, 'slave master'],
  'a primary that has just gone down is waited for': [[{ down: 10 }, {}], { current: 0 }, 'down running'],
  'a failed primary is replaced': [[{ down: 2000 }, {}, { from: 1 }], { current: 0 }, 'down master slave'],
  'a failed primary that has a replica is not': [
    [{ down: 2000 }, {}, { from: 0, io: 'Connecting' }],
    { current: 0 },
    'down running slave',
  ],
  'nor is it after a restart': [[{}, { down: 0 }, { from: 1, io: 'Connecting' }], {}, 'running down slave'],
  'a ring has one primary': [[{ from: 1 }, { from: 0 }], { current: 1 }, 'slave master'],
  'a replica that does not apply is not a slave': [[{}, { from: 0, isApplying: false }], {}, 'master running'],
  'a replica of an outside server comes last': [[{ from: 99 }, {}], {}, 'running master'],
  master_conditions: [[{}, { from: 0, io: 'Connecting' }], { master_conditions: ['connected_slave'] }, 'slave slave'],
  slave_conditions: [
    [{}, { from: 0, io: 'Connecting' }, { from: 0 }],
    { slave_conditions: ['linked_master'] },
    'master running slave',
  ],
};

for (const [name, [servers, rules, expected]] of Object.entries(CASES))
  test(name, () => assert.equal(rolesOf(servers, rules), expected));
