// The settings by which both Kafka routers reach a cluster.
import { readFileSync } from 'node:fs';
import { createSecureContext } from 'node:tls';
import { messageOf, UserError } from '../base/errors.js';
import * as setting from '../config/settings.js';
import { parseList } from '../config/values.js';
import type { BrokerAddress, ConnectionOptions } from './client/options.js';

const DEFAULT_PORT = 9092;
const MECHANISMS = { PLAIN: 'plain', 'SCRAM-SHA-256': 'scram-sha-256', 'SCRAM-SHA-512': 'scram-sha-512' } as const;
const TLS_FILES = ['kafka_ssl_ca', 'kafka_ssl_cert', 'kafka_ssl_key'] as const;

export const CONNECTION_SETTINGS = {
  bootstrap_servers: setting.custom('addresses', parseAddresses, { required: true, dynamic: true }),
  kafka_ssl: setting.boolean({ default: false, dynamic: true }),
  kafka_ssl_ca: setting.path({ dynamic: true }),
  kafka_ssl_cert: setting.path({ dynamic: true }),
  kafka_ssl_key: setting.path({ dynamic: true }),
  kafka_sasl_user: setting.string({ dynamic: true }),
  kafka_sasl_password: setting.password({ dynamic: true }),
  kafka_sasl_mechanism: setting.oneOf(['PLAIN', 'SCRAM-SHA-256', 'SCRAM-SHA-512'], { default: 'PLAIN', dynamic: true }),
};

export type ConnectionSettings = setting.SettingsOf<typeof CONNECTION_SETTINGS> & { readonly timeout: number };

function parseAddresses(text: string): BrokerAddress[] {
  const items = parseList(text);
  if (items.length === 0) throw new UserError('name at least one broker, as host:port');
  return items.map((item) => {
    const match = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::(\d{1,5}))?$/i.exec(item);
    const port = Number(match?.[3] ?? DEFAULT_PORT);
    if (match === null || port < 1 || port > 65535) throw new UserError(`'${item}' is not host:port`);
    return { host: match[1] ?? match[2], port };
  });
}

export function checkTopicName(name: string): void {
  if (!/^(?!\.\.?$)[\w.-]{1,249}$/.test(name))
    throw new UserError(`'${name}' is not a topic name: Kafka allows up to 249 letters, digits, '.', '_' and '-'.`);
}

/** Reads the certificate files anew. Throws a UserError if the settings do not go together. */
export function connectionOptions(settings: ConnectionSettings): ConnectionOptions {
  const { kafka_sasl_user: username, kafka_sasl_password: password } = settings;
  if (!username !== !password) throw new UserError('Set both kafka_sasl_user and kafka_sasl_password, or neither.');
  if (!username && settings.kafka_sasl_mechanism !== 'PLAIN')
    throw new UserError('kafka_sasl_mechanism needs kafka_sasl_user and kafka_sasl_password.');
  return {
    bootstrap: settings.bootstrap_servers,
    timeoutMs: settings.timeout,
    tls: tlsOptions(settings),
    sasl:
      username && password ? { mechanism: MECHANISMS[settings.kafka_sasl_mechanism], username, password } : undefined,
  };
}

function tlsOptions(settings: ConnectionSettings): ConnectionOptions['tls'] {
  const given = TLS_FILES.filter((name) => settings[name] !== undefined);
  if (!settings.kafka_ssl) {
    if (given.length > 0) throw new UserError(`${given[0]} is set but TLS is off. Add kafka_ssl=true, or remove it.`);
    return undefined;
  }
  if (!settings.kafka_ssl_cert !== !settings.kafka_ssl_key)
    throw new UserError('Set both kafka_ssl_cert and kafka_ssl_key, or neither.');
  try {
    const [ca, cert, key] = TLS_FILES.map((name) => settings[name] && readFileSync(settings[name], 'utf8'));
    createSecureContext({ ca, cert, key });
    return { ca, cert, key };
  } catch (error) {
    throw new UserError(`The files in ${given.join(', ')} cannot be used: ${messageOf(error)}`);
  }
}
