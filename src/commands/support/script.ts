import { Command, CommanderError } from 'commander';
import { FlashfsError } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import type { Line } from '../../engine/metadata/text-file.js';
import type { EditableImage } from '../../node/index.js';
import type { Change } from './changing.js';
import { warnOfOverrides } from './repeats.js';
import { warn } from './terminal.js';

export interface Script {
  apply(image: EditableImage): void;
  /** The host files and folders that it reads. */
  sources: string[];
}

/** A quoted string, an escaped character, a run of plain ones, or the space between words. */
const PIECE = /'([^']*)'|"((?:[^"\\]|\\.)*)"|\\(.)|([^\s'"\\]+)|(\s+)/y;

/** Splits as a shell would, with quotes, backslashes and `#` comments, but expands nothing. */
function splitWords(text: string): string[] {
  const words: string[] = [];
  let isInWord = false;
  for (let at = 0; at < text.length && (isInWord || text[at] !== '#'); at = PIECE.lastIndex) {
    PIECE.lastIndex = at;
    const match = PIECE.exec(text);
    if (!match) throw new FlashfsError('invalid', 'a quote is not closed, or a backslash ends the line');
    const [, single, double, escaped, plain, space] = match;
    // A word processor's quotes and spaces look like a shell's, and would end up in a name.
    if (/[^ \t]/.test(space ?? '') || /^[\u2018\u201c\u201e]/.test(plain ?? '')) {
      throw new FlashfsError(
        'invalid',
        'it has a typographic quote or space; use plain ones, or put the name in quotes',
      );
    }
    const part = single ?? double?.replace(/\\(["\\$`])/g, '$1') ?? escaped ?? plain;
    if (part !== undefined) words.push((isInWord ? words.pop() : '') + part);
    isInWord = part !== undefined;
  }
  return words;
}

function atLine<T>({ place }: Line, work: () => T): T {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof CommanderError || error instanceof FlashfsError)) throw error;
    const reason = escapeControls(error.message.replace(/^error: /, '').replace(/\n/g, ' '));
    // A bad line is bad input, and no misuse of the command line.
    const code = error instanceof FlashfsError && error.code !== 'usage' ? error.code : 'invalid';
    throw new FlashfsError(code, `${place}: ${reason}`, { cause: error });
  }
}

function parseLine({ place, text }: Line, changes: readonly Change[]): Script {
  const [name, ...words] = splitWords(text);
  const change = changes.find((candidate) => candidate.name === name);
  if (!change) {
    const names = changes.map((candidate) => candidate.name).join(', ');
    throw new FlashfsError('invalid', `'${name}' is not a command; a script has ${names}`);
  }
  const command = new Command(name)
    .helpOption(false)
    .exitOverride()
    .configureOutput({ outputError: () => undefined });
  change.declare(command);
  warnOfOverrides(command, (message) => warn(`${place}: ${message}`));
  command.action(() => undefined).parse(words, { from: 'user' });
  // Only the values are kept: a parser for each line would fill the memory in a long script.
  const parsed = [...command.processedArgs, command.opts()] as never[];
  return {
    apply: (image) => change.apply(image, ...parsed),
    sources: change.source ? [change.source(...parsed)] : [],
  };
}

/** Parses every line first, so that a typing error costs no work. */
export function compileScript(lines: Line[], changes: readonly Change[]): Script {
  const steps = lines.map((line) => ({ line, ...atLine(line, () => parseLine(line, changes)) }));
  return {
    apply(image) {
      for (const { line, apply } of steps) atLine(line, () => apply(image));
    },
    sources: steps.flatMap(({ sources }) => sources),
  };
}
