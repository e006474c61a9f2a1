import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { scratchFolder } from './paths.js';

/** Paths of PEM files. */
export interface Certificates {
  ca: string;
  cert: string;
  key: string;
}

/** A new authority, and a certificate from it for localhost and 127.0.0.1 that serves servers and clients. */
export function makeCertificates(): Certificates {
  const cwd = scratchFolder();
  const request = (args: string): unknown =>
    execFileSync('openssl', `req -x509 -newkey rsa:2048 -nodes -days 2 ${args}`.split(' '), { cwd, stdio: 'pipe' });
  request('-subj /CN=test-authority -keyout ca-key.pem -out ca.pem');
  request(
    '-subj /CN=localhost -keyout key.pem -out cert.pem -CA ca.pem -CAkey ca-key.pem ' +
      '-addext basicConstraints=CA:FALSE -addext subjectAltName=DNS:localhost,IP:127.0.0.1',
  );
  return { ca: join(cwd, 'ca.pem'), cert: join(cwd, 'cert.pem'), key: join(cwd, 'key.pem') };
}
