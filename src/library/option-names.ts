// Messages are written for the command, and name options by their flags. A program knows them by other names.
import { FlashfsError } from '../base/errors.js';
import { FORMATS } from '../engine/registry.js';
import { flagOf, HINT_OPTIONS } from '../vfs/contract/options.js';

/** The options that no format declares. */
const GENERAL_OPTIONS = `
  alignment autoresize base blockMap blocks cutAt devtable eraseForeignBlocks exclude fileContexts force fsConfig gid id
  ignore jobs key length like major minor mountPoint mtdparts offset output overlay owner partition policy powerCuts
  reproducible rules scrub seed steps to toOobSize type uid wearLimit workload xattrs`;

/** The options that messages do not name by a flag of the same spelling. */
const OTHER_OPTIONS = `
  checkpoint ecc journal journalMode onFinding onProgress parts paths replay signal size source unified until volume`;

const wordsOf = (text: string): string[] => text.trim().split(/\s+/);

const IRREGULAR: Readonly<Record<string, string>> = {
  '-o': 'output',
  '-t': 'type',
  '-j': 'jobs',
  '--no-replay': 'replay: false',
  '--no-xattrs': 'xattrs: false',
};

/** Text in quotes is a value or a whole command line, and is matched only to be passed over. */
const QUOTE_OR_FLAG = /(?<!\w)'[^']*'(?!\w)|(?<=^|[ (])--?[a-z][a-z-]*(?=$|[ ,;:)])/g;

function flaggedNames(): string[] {
  const declared = FORMATS.flatMap(({ options, mountOptions = [] }) => [...options, ...mountOptions]);
  return [...wordsOf(GENERAL_OPTIONS), ...declared.map(({ name }) => name)];
}

/** A copy that also has the options which a class's getters or a prototype supply. Spreading alone would drop those. */
export function withInherited<Options extends object>(options: Options): Options {
  const names = [...flaggedNames(), ...wordsOf(OTHER_OPTIONS), ...HINT_OPTIONS.map(({ name }) => name)];
  const inherited = names.filter((name) => name in options && !Object.hasOwn(options, name));
  return { ...Object.fromEntries(inherited.map((name) => [name, Reflect.get(options, name)])), ...options };
}

function namesByFlag(): Map<string, string> {
  return new Map([
    ...flaggedNames().map((name) => [flagOf(name), name] as const),
    ...Object.entries(IRREGULAR),
  ]);
}

/** Rewrites `--erase-size` in the message of one of our errors as `eraseSize`, in backticks. */
export function respellOptions(error: unknown): void {
  if (!(error instanceof FlashfsError)) return;
  const names = namesByFlag();
  const before = error.message;
  error.message = before.replace(QUOTE_OR_FLAG, (text) =>
    names.has(text) ? `\`${names.get(text)}\`` : text,
  );
  error.stack = error.stack?.replace(before, () => error.message);
}
