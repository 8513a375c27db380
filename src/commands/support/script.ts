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

interface Step {
  change: Change;
  /** The arguments in order, then the options. */
  parsed: never[];
}

/** Parses lines with one parser for each command, since making a parser takes far longer than using it. */
class LineParser {
  private readonly changes: readonly Change[];
  private readonly commands = new Map<Change, { command: Command; forgetOptions(): void }>();
  private onWarning?: (message: string) => void;

  constructor(changes: readonly Change[]) {
    this.changes = changes;
  }

  parse(text: string, onWarning?: (message: string) => void): Step {
    const [name, ...words] = splitWords(text);
    const change = this.changes.find((candidate) => candidate.name === name);
    if (!change) {
      const names = this.changes.map((candidate) => candidate.name).join(', ');
      throw new FlashfsError('invalid', `'${name}' is not a command; a script can use ${names}`);
    }
    const { command, forgetOptions } = this.commands.get(change) ?? this.declare(change);
    forgetOptions();
    this.onWarning = onWarning;
    command.parse(words, { from: 'user' });
    return { change, parsed: [...command.processedArgs, command.opts()] as never[] };
  }

  private declare(change: Change): { command: Command; forgetOptions(): void } {
    const command = new Command(change.name)
      .helpOption(false)
      .exitOverride()
      .configureOutput({ outputError: () => undefined });
    change.declare(command).action(() => undefined);
    const declared = { command, forgetOptions: warnOfOverrides(command, (text) => this.onWarning?.(text)) };
    this.commands.set(change, declared);
    return declared;
  }
}

/**
 * Parses every line first, so that a typing error costs no work. Each is parsed again when its turn comes, because
 * the parsed lines of a long script would fill the memory.
 */
export function compileScript(lines: Line[], changes: readonly Change[]): Script {
  const parser = new LineParser(changes);
  const sources = new Set<string>();
  for (const line of lines) {
    const onWarning = (message: string): void => warn(`${line.place}: ${message}`);
    const { change, parsed } = atLine(line, () => parser.parse(line.text, onWarning));
    if (change.source) sources.add(change.source(...parsed));
  }
  return {
    apply(image) {
      for (const line of lines) {
        const { change, parsed } = parser.parse(line.text);
        atLine(line, () => change.apply(image, ...parsed));
      }
    },
    sources: [...sources],
  };
}
