import { UserError } from '../base/errors.js';
import * as setting from '../config/settings.js';
import type { ServiceSettings } from './module.js';
import { SESSION_TIMEOUTS } from './service-settings.js';

const SERVER_IDS = { min: 1, max: 2 ** 32 - 1 };

export const BINLOGROUTER_SETTINGS = {
  datadir: setting.path({ aliases: ['binlogdir'] }),
  server_id: setting.integer({ ...SERVER_IDS, default: 1234 }),
  master_id: setting.integer(SERVER_IDS),
  net_timeout: setting.duration({ default: '10s', min: 100 }),
  select_master: setting.boolean({ default: false }),
  ddl_only: setting.boolean({ default: false }),
  rpl_semi_sync_slave_enabled: setting.boolean({ default: false, dynamic: true, aliases: ['semisync'] }),
  expire_log_duration: setting.duration({ default: '0s', dynamic: true }),
  expire_log_minimum_files: setting.integer({ default: 2, dynamic: true }),
  expiration_mode: setting.oneOf(['purge', 'archive'], { default: 'purge' }),
  archivedir: setting.path(),
  purge_startup_delay: setting.duration({ default: '120s' }),
  purge_poll_timeout: setting.duration({ default: '10s', min: 10 }),
  compression_algorithm: setting.oneOf(['none', 'zstandard'], { default: 'none' }),
  number_of_noncompressed_files: setting.integer({ default: 2, dynamic: true }),
  enable_root_user: setting.boolean({ default: false }),
  version_string: setting.string({ dynamic: true }),
  ...SESSION_TIMEOUTS,
  filestem: setting.ignored("stored files keep the primary's names"),
  encryption_key_id: setting.refused('encryption of stored logs is unsupported. Put datadir on an encrypted disk', ''),
  encryption_cipher: setting.ignored('stored logs are not encrypted'),
};

export type BinlogrouterSettings = ServiceSettings<typeof BINLOGROUTER_SETTINGS>;

export function validateBinlogrouter(settings: BinlogrouterSettings): void {
  const hasServers = settings.cluster !== undefined || settings.servers.length + settings.targets.length > 0;
  if (settings.user === undefined) throw new UserError('binlogrouter needs user and password.');
  if (settings.select_master && !hasServers)
    throw new UserError('select_master needs cluster or servers to select from.');
  if (settings.expiration_mode === 'archive' && settings.archivedir === undefined)
    throw new UserError('expiration_mode=archive needs archivedir.');
  if (settings.ddl_only && settings.rpl_semi_sync_slave_enabled)
    throw new UserError(
      'With ddl_only, rpl_semi_sync_slave_enabled would acknowledge what is not stored. Turn one off.',
    );
}
