const compact = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 });

export const count = (number) => compact.format(number < 100 ? Math.round(number * 10) / 10 : number);
export const plural = (number, noun) => `${number.toLocaleString('en')} ${noun}${number === 1 ? '' : 's'}`;

export function seconds(number) {
  if (number < 100) return `${count(number)} s`;
  return number < 6000 ? `${count(number / 60)} min` : `${count(number / 3600)} h`;
}

export function bytes(number) {
  const power = Math.min(Math.floor(Math.log10(Math.max(number, 1)) / 3), 4);
  return `${count(number / 1000 ** power)} ${['B', 'kB', 'MB', 'GB', 'TB'][power]}`;
}
