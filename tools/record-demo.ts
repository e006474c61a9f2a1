// Records the binlog that the demo replays where no mariadbd is installed. Run it after changing demo.sql.
import { copyFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { runSql, startMariadb } from './harness/mariadb.js';
import { PROJECT_FOLDER } from './harness/paths.js';

const assets = join(PROJECT_FOLDER, 'assets/demo');
const server = await startMariadb();
await runSql(server, readFileSync(join(assets, 'demo.sql')));
await server.halt();
copyFileSync(join(server.dataFolder, 'binlog.000001'), join(assets, 'binlog.000001'));
await server.stop();
