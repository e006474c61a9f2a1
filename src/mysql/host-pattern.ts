// The host part of an account: a name or address, a LIKE pattern, or address/netmask.
import { isIPv4 } from 'node:net';

/** SQL's LIKE without regard to case. It never backtracks further than the last `%`. */
export function matchesLike(pattern: string, text: string): boolean {
  const wanted = pattern.toLowerCase();
  const given = text.toLowerCase();
  let [at, from, retryAt, retryFrom] = [0, 0, -1, 0];
  while (from < given.length) {
    const isEscape = wanted[at] === '\\' && at + 1 < wanted.length;
    if (wanted[at] === '%') [retryAt, retryFrom] = [++at, from];
    else if (wanted[at] === '_' || wanted[isEscape ? at + 1 : at] === given[from])
      [at, from] = [at + (isEscape ? 2 : 1), from + 1];
    else if (retryAt >= 0) [at, from] = [retryAt, ++retryFrom];
    else return false;
  }
  return /^%*$/.test(wanted.slice(at));
}

export function hostMatches(pattern: string, host: string): boolean {
  const [network, mask = ''] = pattern.split('/');
  if (isIPv4(network) && isIPv4(mask)) return isIPv4(host) && (bitsOf(host) & bitsOf(mask)) === bitsOf(network);
  return pattern === '' || matchesLike(pattern, host);
}

/** Whether only a host's name, and no address, can match. */
export function needsHostName(pattern: string): boolean {
  return /[^\d.%_/]/.test(pattern) && !pattern.includes(':');
}

/** Orders patterns as the server does: the one that matches the fewest hosts comes first. */
export function compareHosts(left: string, right: string): number {
  const [a, b] = [breadth(left), breadth(right)];
  return a.map((value, index) => value - b[index]).find((difference) => difference !== 0) ?? 0;
}

function breadth(pattern: string): number[] {
  const shape = (pattern || '%').replace(/\\./g, 'x').replace(/%+/g, '%');
  const count = (wildcard: string): number => shape.split(wildcard).length - 1;
  const [many, one] = [count('%'), count('_')];
  return [many > 0 ? 1 : 0, many > 0 ? many - shape.length : 0, many, one, shape.search(/[%_]/)];
}

function bitsOf(address: string): number {
  return address.split('.').reduce((bits, part) => (bits << 8) | Number(part), 0);
}
