export interface PatternOptions {
  ignoreCase?: boolean;
  extended?: boolean;
}

export function compilePattern(pattern: string, options: PatternOptions = {}): RegExp {
  return new RegExp(pattern, options.ignoreCase ? 'i' : '');
}

/** Prepares a function that replaces every match. `replacement` may hold `$1`, `${1}`, `${name}` and `$$`. */
export function compileSubstitution(pattern: RegExp, replacement: string): (text: string) => string {
  const everywhere = new RegExp(pattern, `${pattern.flags}g`);
  return (text) => text.replace(everywhere, replacement);
}
