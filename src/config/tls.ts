// The `ssl*` settings of servers and listeners.
import { readFileSync } from 'node:fs';
import type { Socket } from 'node:net';
import { checkServerIdentity, createSecureContext, TLSSocket, type SecureContext } from 'node:tls';
import { messageOf, UserError } from '../base/errors.js';
import * as setting from './settings.js';
import { parseBoolean } from './values.js';

const HANDSHAKE_TIMEOUT_MS = 10_000;
const VERSIONS = ['MAX', 'TLSv10', 'TLSv11', 'TLSv12', 'TLSv13'] as const;
type Version = (typeof VERSIONS)[number];

export function tlsVersions(): setting.Setting<Version[]> {
  const synonyms = { 'tlsv1.0': 'TLSv10', 'tlsv1.1': 'TLSv11', 'tlsv1.2': 'TLSv12', 'tlsv1.3': 'TLSv13' } as const;
  return setting.someOf(VERSIONS, { default: 'MAX', synonyms });
}

export const TLS_SETTINGS = {
  ssl: setting.custom('boolean', (text) => text === 'required' || (text !== 'disabled' && parseBoolean(text)), {
    default: false,
  }),
  ssl_key: setting.path(),
  ssl_cert: setting.path(),
  ssl_ca: setting.path({ aliases: ['ssl_ca_cert'] }),
  ssl_crl: setting.path(),
  ssl_version: tlsVersions(),
  ssl_cipher: setting.string(),
  ssl_verify_peer_certificate: setting.boolean({ default: false }),
  ssl_verify_peer_host: setting.boolean({ default: false }),
  ssl_cert_verify_depth: setting.refused('the length of a certificate chain cannot be limited', '9', '100'),
};

export type TlsSettings = setting.SettingsOf<typeof TLS_SETTINGS>;

/** Options for `node:tls`, with certificates and keys as PEM text. */
export interface TlsMaterial {
  key?: string;
  cert?: string;
  ca?: string;
  crl?: string;
  ciphers?: string;
  minVersion: 'TLSv1.2' | 'TLSv1.3';
  maxVersion: 'TLSv1.2' | 'TLSv1.3';
}

/** Reads the files, and proves that they fit together. */
export function loadTls(settings: Partial<TlsSettings> & Pick<TlsSettings, 'ssl_version'>): TlsMaterial {
  const allows = (version: Version): boolean => settings.ssl_version.some((given) => [version, 'MAX'].includes(given));
  if (!allows('TLSv12') && !allows('TLSv13')) throw new UserError('The TLS versions must include TLSv12 or TLSv13.');
  if ((settings.ssl_key === undefined) !== (settings.ssl_cert === undefined))
    throw new UserError('TLS needs both a key and a certificate, not one of them.');
  const read = (path?: string): string | undefined => path && readFileSync(path, 'utf8');
  try {
    const material: TlsMaterial = {
      key: read(settings.ssl_key),
      cert: read(settings.ssl_cert),
      ca: read(settings.ssl_ca),
      crl: read(settings.ssl_crl),
      ciphers: settings.ssl_cipher,
      minVersion: allows('TLSv12') ? 'TLSv1.2' : 'TLSv1.3',
      maxVersion: allows('TLSv13') ? 'TLSv1.3' : 'TLSv1.2',
    };
    createSecureContext(material);
    return material;
  } catch (error) {
    throw new UserError(`The TLS files cannot be used: ${messageOf(error)}. They must be readable and in PEM format.`);
  }
}

/** TLS of a listener with `ssl=true`. Such a listener must refuse clients that do not use it. */
export class ListenerTls {
  private readonly secureContext: SecureContext;

  constructor(private readonly settings: TlsSettings) {
    if (settings.ssl_cert === undefined) throw new UserError('ssl=true needs ssl_cert and ssl_key.');
    this.secureContext = createSecureContext(loadTls(settings));
  }

  /**
   * Does the server's side of the handshake, and checks the client's certificate if the listener asks for that.
   * Bytes that were read too early must be put back with `socket.unshift` first. On failure the socket is destroyed.
   * The result's `authorized` says whether a certificate was verified.
   */
  upgrade(socket: Socket): Promise<TLSSocket> {
    return new Promise((resolve, reject) => {
      if (socket.destroyed) throw new UserError('The client left before the TLS handshake.');
      const requestCert = this.settings.ssl_verify_peer_certificate || this.settings.ssl_verify_peer_host;
      const { secureContext } = this;
      const secure = new TLSSocket(socket, { isServer: true, secureContext, requestCert, rejectUnauthorized: false });
      const fail = (cause: unknown): void => {
        clearTimeout(timer);
        secure.destroy();
        reject(new UserError(`The TLS handshake failed: ${messageOf(cause)}`));
      };
      const timer = setTimeout(fail, HANDSHAKE_TIMEOUT_MS, 'it took too long');
      const onClose = (): void => fail('the client left');
      secure.on('error', fail).once('close', onClose).once('end', onClose);
      secure.once('secure', () => {
        const fault = this.faultOfPeer(secure);
        if (fault) return fail(fault);
        clearTimeout(timer);
        secure.authorized = this.settings.ssl_verify_peer_certificate;
        resolve(secure.off('close', onClose).off('end', onClose));
      });
    });
  }

  private faultOfPeer(secure: TLSSocket): Error | string | undefined {
    const certificate = secure.getPeerCertificate();
    const hasCertificate = certificate.raw !== undefined;
    if (this.settings.ssl_verify_peer_certificate) {
      if (!hasCertificate) return 'the client sent no certificate';
      // Node publishes this verdict only on sockets that a tls.Server has made.
      const fault = (secure as unknown as { ssl: { verifyError(): Error | null } }).ssl.verifyError();
      if (fault) return fault;
    }
    if (!this.settings.ssl_verify_peer_host || !hasCertificate) return undefined;
    return checkServerIdentity(secure.remoteAddress?.replace(/^::ffff:/, '') ?? 'localhost', certificate);
  }
}
