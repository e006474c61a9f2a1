// Makes a fresh clone ready: npm packages, the build and, with --tests, the programs that the tests run.
// Plain JavaScript, because it runs before the compiler is installed.
import { spawnSync } from 'node:child_process';
import { existsSync, statSync } from 'node:fs';
import { delimiter, join } from 'node:path';

/** The Debian package of each program. */
const TEST_PROGRAMS = {
  mariadbd: 'mariadb-server',
  mariadb: 'mariadb-client',
  openssl: 'openssl',
  python3: 'python3',
  java: 'default-jre-headless',
  mvn: 'maven',
  kcat: 'kcat',
  chromium: 'chromium',
  sysbench: 'sysbench',
};

/** The Debian package of each module that the system's Python must have. */
const TEST_PYTHON_MODULES = { avro: 'python3-avro', pymysql: 'python3-pymysql' };

/** @type {(command: string, args: string[]) => boolean} */
const run = (command, args) =>
  spawnSync(command, args, { stdio: ['ignore', 2, 2], env: { ...process.env, DEBIAN_FRONTEND: 'noninteractive' } })
    .status === 0;

/** @type {(program: string) => boolean} */
const isInstalled = (program) =>
  [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin'].some((folder) => existsSync(join(folder, program)));

/** @type {(message: string) => never} */
const fail = (message) => {
  console.error(message);
  process.exit(1);
};

/** @returns {string[]} */
function missingPackages() {
  const programs = Object.entries(TEST_PROGRAMS).filter(([program]) => !isInstalled(program));
  const modules = Object.entries(TEST_PYTHON_MODULES).filter(
    ([module]) => spawnSync('/usr/bin/python3', ['-c', `import ${module}`]).status !== 0,
  );
  return [...programs, ...modules].map(([, name]) => name);
}

/** @returns {void} */
function installTestPrograms() {
  const packages = missingPackages();
  if (packages.length === 0) return;
  if (process.getuid?.() === 0 && isInstalled('apt-get')) {
    run('apt-get', ['update', '-qq']);
    run('apt-get', ['install', '-y', '-qq', '--no-install-recommends', ...packages]);
  }
  const missing = missingPackages();
  if (missing.length > 0)
    fail(`The tests need more programs. Install them with:\n  sudo apt-get install ${missing.join(' ')}`);
}

const installed = statSync('node_modules/.package-lock.json', { throwIfNoEntry: false });
const isStale = installed === undefined || installed.mtimeMs < statSync('package-lock.json').mtimeMs;
if (isStale && !run('npm', ['ci', '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund']))
  fail('npm ci failed.');
if (!run('npm', ['run', '--silent', 'build'])) fail('The build failed.');
if (process.argv.includes('--tests')) installTestPrograms();
