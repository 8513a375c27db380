// One rule for an option that is given more than once: values that can add up do, through the option's parser.
// Otherwise the last counts, since scripts override defaults that way, and a warning names the value that it drops.
import { isDeepStrictEqual } from 'node:util';
import type { Command } from 'commander';

export const overrideWarning = (earlier: string, later: string): string =>
  `'${later}' overrides '${earlier}', which has no effect`;

function keeps(later: unknown, earlier: unknown): boolean {
  const isList = Array.isArray(later) && Array.isArray(earlier);
  return isDeepStrictEqual(isList ? later.slice(0, earlier.length) : later, earlier);
}

/** Call it once all options are declared. What it returns must be called before the command parses a second time. */
export function warnOfOverrides(command: Command, warn: (message: string) => void): () => void {
  // By attribute, which `--xattrs` and `--no-xattrs` share.
  const given = new Map<string, { value: unknown; spelling: string }>();
  for (const option of command.options) {
    const attribute = option.attributeName();
    command.on(`option:${option.name()}`, (text?: string) => {
      const value = command.getOptionValue(attribute);
      const spelling = `${option.long}${typeof text === 'string' ? ` ${text}` : ''}`;
      const earlier = given.get(attribute);
      if (earlier && !keeps(value, earlier.value)) warn(overrideWarning(earlier.spelling, spelling));
      given.set(attribute, { value, spelling });
    });
  }
  return () => given.clear();
}
