// The syntax of GNU getopt_long, which commander does not follow for optional values and abbreviations.
import { FlashfsError } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';

export interface Flag {
  /** Absent if the flag is only a letter. */
  long?: string;
  /** Each letter is a short form. */
  letters?: string;
  /** What help calls the value, if the flag takes one. */
  value?: string;
  /** The value counts only if it is attached: `-p64` or `--pad=64`. */
  isOptional?: boolean;
}

export interface Parsed<F extends Flag> {
  /** In the order given. */
  flags: { flag: F; value?: string }[];
  operands: string[];
}

export const usageError = (message: string): FlashfsError =>
  new FlashfsError('usage', escapeControls(message));

/** A flag as messages name it. */
export const nameOf = ({ long, letters = '' }: Flag): string => (long ? `--${long}` : `-${letters[0]}`);

function flagNamed<F extends Flag>(name: string, known: readonly F[]): F {
  const candidates = known.filter(({ long }) => name !== '' && long?.startsWith(name));
  const exact = candidates.find(({ long }) => long === name);
  if (exact || candidates.length === 1) return exact ?? candidates[0];
  if (candidates.length === 0) throw usageError(`unknown option '--${name}'; --help lists them`);
  throw usageError(`'--${name}' could be ${candidates.map(nameOf).join(' or ')}`);
}

export function getopt<F extends Flag>(args: readonly string[], known: readonly F[]): Parsed<F> {
  const { flags, operands }: Parsed<F> = { flags: [], operands: [] };
  const rest = [...args];
  const take = (flag: F, attached: string | undefined): void => {
    if (!flag.value && attached !== undefined) throw usageError(`${nameOf(flag)} takes no value`);
    const isRequired = flag.value && !flag.isOptional;
    const value = attached ?? (isRequired ? rest.shift() : undefined);
    if (isRequired && value === undefined) throw usageError(`${nameOf(flag)} needs a value, ${flag.value}`);
    flags.push({ flag, value });
  };
  const takeCluster = (letters: string): void => {
    const flag = known.find((each) => each.letters?.includes(letters[0]));
    if (!flag) throw usageError(`unknown option '-${letters[0]}'; --help lists them`);
    const tail = letters.slice(1) || undefined;
    take(flag, flag.value && tail);
    if (!flag.value && tail) takeCluster(tail);
  };
  for (let arg = rest.shift(); arg !== undefined; arg = rest.shift()) {
    if (arg === '--') operands.push(...rest.splice(0));
    else if (arg.startsWith('--')) {
      const [name, ...value] = arg.slice(2).split('=');
      take(flagNamed(name, known), value.length > 0 ? value.join('=') : undefined);
    } else if (arg.startsWith('-') && arg !== '-') takeCluster(arg.slice(1));
    else operands.push(arg);
  }
  return { flags, operands };
}

/** A flag as help shows it, such as `-p, --pad[=SIZE]`. */
export function synopsis({ long, letters = '', value, isOptional }: Flag): string {
  const shortForms = [...letters].map((letter) => `-${letter}`);
  if (!long) return shortForms.join(', ') + (value ? ` ${value}` : '');
  let tail = '';
  if (value) tail = isOptional ? `[=${value}]` : `=${value}`;
  return [...shortForms, `--${long}${tail}`].join(', ');
}
