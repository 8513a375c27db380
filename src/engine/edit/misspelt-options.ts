import { FlashfsError } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';

/** An edit that misses one of these writes to the wrong file, or to the wrong place in it. */
const PLACING_OPTIONS = ['output', 'partition', 'volume', 'offset', 'length', 'mtdparts', 'overlay'];

/** The word with each of its letters left out in turn, and whole. */
function shortenings(word: string): string[] {
  return [word, ...Array.from(word, (_, index) => word.slice(0, index) + word.slice(index + 1))];
}

/** True if one letter is missing, added or wrong, or two have changed places. */
function isNearly(key: string, name: string): boolean {
  const ofName = shortenings(name);
  return key !== name && shortenings(key.toLowerCase()).some((word) => ofName.includes(word));
}

/** Programs may pass keys of their own along with the options, so only a near miss is refused. */
export function refuseMisspeltOptions(options: object): void {
  for (const key of Object.keys(options)) {
    const meant = PLACING_OPTIONS.find((name) => isNearly(key, name));
    if (meant !== undefined && !(meant in options))
      throw new FlashfsError(
        'usage',
        `there is no option '${escapeControls(key)}'; did you mean '${meant}'?`,
      );
  }
}
