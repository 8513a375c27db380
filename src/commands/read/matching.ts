import { type FlashfsError, hasCode } from '../../base/errors.js';
import type { Image, OpenOptions } from '../../node/index.js';
import { EXIT } from '../support/command.js';
import { reading } from '../support/reading.js';
import { say } from '../support/terminal.js';

/** As in the shell, a pattern that matches nothing stays as it is, so that using it gives the error. */
export function expandAll(image: Image, patterns: string[]): string[] {
  return patterns.flatMap((pattern) => {
    const matches = image.glob(pattern);
    return matches.length > 0 ? matches : pattern;
  });
}

/**
 * Looks up every path that the patterns match, and prints the results together. A path that is missing gets a message
 * and fails the command, but does not hold back the others.
 */
export async function readingMatches<T>(
  file: string,
  patterns: string[],
  options: OpenOptions,
  lookUp: (image: Image, path: string) => T,
  print: (results: T[], image: Image) => void,
): Promise<number> {
  const failures: FlashfsError[] = [];
  const status = await reading(file, options, (image) => {
    const results: T[] = [];
    for (const path of expandAll(image, patterns)) {
      try {
        results.push(lookUp(image, path));
      } catch (error) {
        if (!hasCode(error, 'not-found', 'not-directory', 'loop')) throw error;
        failures.push(error);
      }
    }
    const fatal = results.length === 0 ? failures.pop() : undefined;
    for (const { message } of failures) say(message);
    if (fatal) throw fatal;
    print(results, image);
  });
  return failures.length > 0 ? EXIT.failed : status;
}
