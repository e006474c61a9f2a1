import { InvalidArgumentError } from 'commander';

export function numberUpTo(most: number): (text: string) => number {
  return (text) => {
    if (/^\d+(\.\d+)?$/.test(text) && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`Write a number from 0 to ${most}.`);
  };
}
