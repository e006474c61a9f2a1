// Gets Apache Kafka through Maven, once, into the cache folder.
import { execFile } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { codeOf, messageOf } from '../../src/base/errors.js';
import { sleep } from '../../src/base/waiting.js';
import { findProgram } from '../../src/mysql/scratch-server.js';
import { CACHE_FOLDER } from './paths.js';

export const KAFKA_VERSION = '4.1.0';
export const KAFKA_FOLDER = join(CACHE_FOLDER, `kafka-${KAFKA_VERSION}`);
export const CLASS_PATH = join(KAFKA_FOLDER, 'libs', '*');

const COPY_JARS = 'org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies';
const POM = `<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>tailrace</groupId><artifactId>test-broker</artifactId><version>1</version><packaging>pom</packaging>
  <dependencies>
    <dependency><groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId><version>${KAFKA_VERSION}</version></dependency>
    <dependency><groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version></dependency>
  </dependencies>
</project>`;

export function requireProgram(name: 'java' | 'mvn'): string {
  const path = findProgram(name);
  const debianPackage = name === 'java' ? 'default-jre-headless' : 'maven';
  if (path === undefined)
    throw new Error(`Kafka needs ${name}. Install it with: sudo apt-get install ${debianPackage}`);
  return path;
}

/** Runs a program to its end. Maven and Kafka's tools explain a failure on stdout, so the error carries that. */
export async function runTool(name: 'java' | 'mvn', args: string[]): Promise<void> {
  await promisify(execFile)(requireProgram(name), args, { cwd: KAFKA_FOLDER }).catch((error: { stdout?: string }) => {
    throw new Error(`${messageOf(error)}\n${error.stdout?.slice(-3000)}`);
  });
}

/** Fetches the jars and runs `prepare`, unless that is done. Of several processes one works and the others wait. */
export async function installKafka(prepare: () => Promise<void>): Promise<void> {
  const ready = join(KAFKA_FOLDER, 'ready');
  const lock = `${KAFKA_FOLDER}.lock`;
  mkdirSync(CACHE_FOLDER, { recursive: true });
  while (!existsSync(ready)) {
    if (!tryLock(lock)) {
      await sleep(200);
      continue;
    }
    try {
      if (existsSync(ready)) return;
      rmSync(KAFKA_FOLDER, { recursive: true, force: true });
      mkdirSync(KAFKA_FOLDER);
      writeFileSync(join(KAFKA_FOLDER, 'pom.xml'), POM);
      await runTool('mvn', ['--batch-mode', '--quiet', COPY_JARS, '-DoutputDirectory=libs', '-DincludeScope=runtime']);
      await prepare();
      writeFileSync(ready, '');
    } finally {
      rmSync(lock, { force: true });
    }
  }
}

function tryLock(path: string): boolean {
  try {
    writeFileSync(path, String(process.pid), { flag: 'wx' });
    return true;
  } catch (error) {
    if (codeOf(error) !== 'EEXIST') throw error;
  }
  try {
    const holder = Number(readFileSync(path, 'utf8'));
    if (holder > 0) process.kill(holder, 0);
  } catch (error) {
    if (codeOf(error) === 'ESRCH') rmSync(path, { force: true }); // Its holder was interrupted.
  }
  return false;
}
