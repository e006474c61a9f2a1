import { UserError } from '../base/errors.js';
import * as setting from '../config/settings.js';
import { CAPTURE_SETTINGS, hasServers, parseStart, validateCapture } from './capture-service.js';
import type { ServiceSettings } from './module.js';

export const AVROROUTER_SETTINGS = {
  ...CAPTURE_SETTINGS,
  avrodir: setting.path(),
  binlogdir: setting.path(),
  filestem: setting.string({ default: 'mysql-bin' }),
  start_index: setting.integer({ default: 1, min: 1 }),
  gtid_start_pos: setting.custom('string', parseStart),
  codec: setting.oneOf(['null', 'deflate'], { default: 'null' }),
  group_trx: setting.integer({ default: 1000, min: 1, dynamic: true }),
  group_rows: setting.integer({ default: 1000, min: 1, dynamic: true }),
  block_size: setting.size({ default: '16Ki', dynamic: true }),
  max_file_size: setting.size({ default: '0', dynamic: true }),
  max_data_age: setting.duration({ default: '0s', dynamic: true }),
};

export type AvrorouterSettings = ServiceSettings<typeof AVROROUTER_SETTINGS>;

/** As in MaxScale, servers win over a folder. */
export const readsFiles = (settings: AvrorouterSettings): boolean =>
  settings.source === undefined && !hasServers(settings);

export function validateAvrorouter(settings: AvrorouterSettings): void {
  if (readsFiles(settings) && settings.binlogdir === undefined)
    throw new UserError('It has nothing to read from. Set servers, cluster, source or binlogdir.');
  validateCapture(settings, readsFiles(settings));
}
