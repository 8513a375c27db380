// One line of a device table: `path type mode uid gid major minor start inc count`.
import { FlashfsError } from '../../base/errors.js';
import { type ByteString, escapeControls, fromText } from '../../base/names.js';
import { type DeviceNumber, type FileType, isDevice, PERMISSION_MASK } from '../../vfs/contract/inode.js';

const TYPES: ReadonlyMap<string, FileType> = new Map([
  ['f', 'file'],
  ['F', 'file'],
  ['d', 'dir'],
  ['r', 'dir'],
  ['c', 'char'],
  ['b', 'block'],
  ['p', 'fifo'],
  ['s', 'socket'],
  ['l', 'symlink'],
]);
const COLUMNS = ['mode', 'uid', 'gid', 'major', 'minor', 'start', 'inc', 'count'];
/** Linux has no more minor numbers than this. */
const LARGEST_NUMBER = 0xfffff;
const KEEP_MODE = '-1';

export interface Rule {
  path: ByteString;
  letter: string;
  type: FileType;
  /** Undefined keeps the mode that the file has. */
  mode?: number;
  user: string;
  group: string;
  device?: DeviceNumber;
  start: number;
  increment: number;
  /** 0 for one node without a number. */
  count: number;
  /** Values after the first dash, which the tools do not read. */
  ignored: string[];
}

const invalid = (message: string): FlashfsError => new FlashfsError('invalid', escapeControls(message));

function parseMode(word: string): number | undefined {
  if (word === KEEP_MODE) return undefined;
  const mode = Number.parseInt(word, 8);
  if (/^[0-7]+$/.test(word) && mode <= PERMISSION_MASK) return mode;
  throw invalid(`the mode is '${word}'; it must be octal and at most 7777, or -1 to keep it`);
}

function parseNumber(word: string, column: string): number {
  if (/^\d+$/.test(word) && Number(word) <= LARGEST_NUMBER) return Number(word);
  throw invalid(`${column} is '${word}'; it must be a decimal number up to ${LARGEST_NUMBER}, or -`);
}

export function parseRule([path, letter, ...rest]: readonly string[]): Rule {
  const type = TYPES.get(letter);
  if (!type) {
    const seen = letter === undefined ? 'missing' : `'${letter}'`;
    const letters = [...TYPES.keys()].join(' ');
    throw invalid(`the type is ${seen}; write 'path type ${COLUMNS.join(' ')}', with a type of ${letters}`);
  }
  // Every tool reads the line with one sscanf, which gives up at the first dash.
  const given = rest.slice(0, Math.min(COLUMNS.length, [...rest, '-'].indexOf('-')));
  const [mode = '755', user = '0', group = '0', ...words] = given;
  const numberColumns = COLUMNS.slice(COLUMNS.indexOf('major'));
  const numbers = words.map((word, index) => parseNumber(word, numberColumns[index]));
  const [major, minor, start = 0, increment = 1, count = 0] = numbers;
  if (isDevice(type) && major !== undefined && minor === undefined)
    throw invalid('the device has a major number but no minor');
  return {
    path: fromText(path),
    letter,
    type,
    mode: parseMode(mode),
    user,
    group,
    device: isDevice(type) && minor !== undefined ? { major, minor } : undefined,
    start,
    increment,
    count,
    ignored: rest.slice(given.length).filter((word) => word !== '-' && word !== '0'),
  };
}
