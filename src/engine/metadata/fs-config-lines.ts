// Parses the text form of Android's fs_config: `path uid gid mode [selabel=...] [capabilities=N]`.
import type { ByteString } from '../../base/names.js';
import { MAX_U32, plural } from '../../base/numbers.js';
import type { Report } from '../../vfs/contract/finding.js';
import { PERMISSION_MASK, typeOfMode } from '../../vfs/contract/inode.js';
import { absolutePath, badLine, fieldsOf, quote } from './assign.js';
import { isContext } from './security-xattrs.js';
import type { Line, TextFile } from './text-file.js';

export interface FsConfigLine {
  place: string;
  path: ByteString;
  endsInSlash: boolean;
  uid: number;
  gid: number;
  mode: number;
  capabilities: bigint;
  label?: string;
  /** Tools that unpack images add a symlink's target, and Android passes over it. */
  ignoredWord?: string;
}

const FORM = 'a line is PATH UID GID MODE [selabel=CONTEXT] [capabilities=MASK], with no space in PATH';
const CAPABILITY_BITS = 64n;
const isDecimal = (text: string): boolean => /^\d+$/.test(text);

export function parseFsConfig(file: TextFile, report: Report): FsConfigLine[] {
  const lines = file.lines.map(parseLine);
  const wordy = lines.filter((line) => line.ignoredWord !== undefined);
  if (wordy.length > 0) {
    const example = `such as ${quote(wordy[0].ignoredWord ?? '')} at ${wordy[0].place}`;
    const message = `ignored a word after the mode on ${plural(wordy.length, 'line')}, ${example}`;
    report({ code: 'fs-config-word-ignored', severity: 'warning', message });
  }
  return lines;
}

function parseLine({ place, text }: Line): FsConfigLine {
  const fields = fieldsOf(text);
  // The root's path is empty, and the space that marked it has been trimmed.
  if (isDecimal(fields[0]) && (fields.length === 3 || fields[3]?.includes('='))) fields.unshift('');
  if (fields.length < 4) throw badLine(place, `a field is missing; ${FORM}`);
  const [path, uid, gid, mode, ...extras] = fields;
  return {
    place,
    path: absolutePath(path),
    endsInSlash: path.endsWith('/'),
    uid: parseId(place, uid, 'uid'),
    gid: parseId(place, gid, 'gid'),
    mode: parseMode(place, mode),
    ...parseExtras(place, extras),
  };
}

function parseId(place: string, text: string, what: string): number {
  if (isDecimal(text) && Number(text) < MAX_U32) return Number(text);
  throw badLine(place, `the ${what} ${quote(text)} is not a number below ${MAX_U32}; ${FORM}`);
}

function parseMode(place: string, text: string): number {
  const mode = Number.parseInt(text, 8);
  if (/^0*1?[0-7]{1,5}$/.test(text) && (mode <= PERMISSION_MASK || typeOfMode(mode)))
    return mode & PERMISSION_MASK;
  throw badLine(place, `the mode ${quote(text)} is not octal, like 0755`);
}

type Extras = Pick<FsConfigLine, 'capabilities' | 'label' | 'ignoredWord'>;

function parseExtras(place: string, words: string[]): Extras {
  const extras: Extras = { capabilities: 0n };
  const seen = new Set<string | undefined>();
  for (const word of words) {
    const [, key, value] = /^(\w*)=(.*)$/s.exec(word) ?? [];
    if (seen.has(key)) throw badLine(place, `${quote(word)} is one field too many; ${FORM}`);
    seen.add(key);
    if (key === 'capabilities') extras.capabilities = parseCapabilities(place, value);
    else if (key === 'selabel' && isContext(value)) extras.label = value;
    else if (key === undefined && !/^(\d+|0x[\da-f]+)$/i.test(word)) extras.ignoredWord = word;
    else throw badLine(place, `${quote(word)} is not understood; ${FORM}`);
  }
  return extras;
}

/** As C reads it: a leading 0 means octal. */
function parseCapabilities(place: string, text: string): bigint {
  if (/^(0x[\da-f]+|0[0-7]*|[1-9]\d*)$/i.test(text)) {
    const mask = BigInt(text.replace(/^0(?=\d)/, '0o'));
    if (mask >> CAPABILITY_BITS === 0n) return mask;
  }
  throw badLine(place, `the capabilities ${quote(text)} are not a 64-bit mask, like 0x1000`);
}
