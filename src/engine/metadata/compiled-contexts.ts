// Reads the file_contexts.bin that sefcontext_compile writes. It keeps each pattern's text beside the compiled form, so
// it is turned back into the lines of a text file. Its fields follow each other with no fixed offsets.
import type { Endian } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { fromCString } from '../../base/names.js';
import { readU16, readU32 } from '../../codecs/structs/struct.js';
import { type FileType, typeOfMode } from '../../vfs/contract/inode.js';
import { TYPE_BY_FLAG } from './security-xattrs.js';
import { type Line, linesOf, readAll } from './text-file.js';

const MAGIC = 0xf97cff8a;
/** The version of the file that brought each part (libselinux/src/label_file.h). */
const SINCE = { pcreVersion: 2, prefixLength: 4, architecture: 5, tree: 6 };
/** By the number that the tree layout gives it. The first is for a rule that covers every type. */
const FILE_KINDS = [undefined, 'dir', 'char', 'block', 'socket', 'fifo', 'symlink', 'file'] as const;
const SIZE = { u8: 1, u16: 2, u32: 4, u64: 8 };

interface Rule {
  pattern: string;
  type?: FileType;
  context: string;
}

class Cursor {
  private at = 0;
  private readonly bytes: Uint8Array;
  private readonly endian: Endian;
  private readonly name: string;

  constructor(bytes: Uint8Array, endian: Endian, name: string) {
    this.bytes = bytes;
    this.endian = endian;
    this.name = name;
  }

  get isAtEnd(): boolean {
    return this.at === this.bytes.length;
  }

  damaged(): FlashfsError {
    return new FlashfsError(
      'invalid',
      `${this.name} is a compiled file_contexts that is damaged or cut short`,
    );
  }

  take(length: number): Uint8Array {
    if (length > this.bytes.length - this.at) throw this.damaged();
    this.at += length;
    return this.bytes.subarray(this.at - length, this.at);
  }

  u16(): number {
    return readU16(this.take(SIZE.u16), 0, this.endian);
  }

  u32(): number {
    return readU32(this.take(SIZE.u32), 0, this.endian);
  }

  text(length: number): string {
    return fromCString(this.take(length));
  }

  /** A count, and that many items. Each item takes bytes, so the file's length bounds the loop. */
  list<T>(readItem: () => T): T[] {
    const items: T[] = [];
    for (let left = this.u32(); left > 0; left--) items.push(readItem());
    return items;
  }
}

/** Up to version 5, the rules are one list, in the order of a text file. */
function readList(cursor: Cursor, version: number): Rule[] {
  const pcreVersion = version >= SINCE.pcreVersion ? cursor.text(cursor.u32()) : '';
  const hasStudyData = !pcreVersion.startsWith('10.');
  if (version >= SINCE.architecture) cursor.take(cursor.u32());
  // The first folders of the patterns, each with a NUL that its length leaves out.
  cursor.list(() => cursor.take(cursor.u32() + 1));
  return cursor.list(() => {
    const context = cursor.text(cursor.u32());
    const pattern = cursor.text(cursor.u32());
    const type = typeOfMode(cursor.u32());
    // The pattern's first folder, whether it is a plain path, and the length of its plain start.
    cursor.take((version >= SINCE.prefixLength ? 3 : 2) * SIZE.u32);
    cursor.take(cursor.u32());
    if (hasStudyData) cursor.take(cursor.u32());
    return { pattern, type, context };
  });
}

/** From version 6 on, the rules hang in a tree of folders, and a pattern records the line that it came from. */
function readTree(cursor: Cursor): Rule[] {
  // The version and architecture of PCRE, and the number of rules.
  cursor.take(cursor.u32());
  cursor.take(cursor.u32());
  cursor.take(SIZE.u64);
  const contexts = cursor.list(() => cursor.text(cursor.u16()));
  const ruleOf = (contextNumber: number, pattern: string): Rule => {
    const [kind] = cursor.take(SIZE.u8);
    const context = contexts[contextNumber - 1];
    if (context === undefined || kind >= FILE_KINDS.length) throw cursor.damaged();
    return { pattern, type: FILE_KINDS[kind], context };
  };
  const readPlainPath = (): Rule => {
    const contextNumber = cursor.u32();
    const pattern = cursor.text(cursor.u16());
    cursor.take(cursor.u16());
    return ruleOf(contextNumber, pattern);
  };
  const readPattern = (): { line: number; rule: Rule } => {
    const contextNumber = cursor.u32();
    const line = cursor.u32();
    const pattern = cursor.text(cursor.u16());
    cursor.take(SIZE.u16);
    const rule = ruleOf(contextNumber, pattern);
    cursor.take(cursor.u32());
    return { line, rule };
  };

  const plainPaths: Rule[][] = [];
  const patterns: ReturnType<typeof readPattern>[][] = [];
  // Each folder is followed by those inside it, so a count of the folders still to come is enough.
  for (let folders = 1; folders > 0; folders--) {
    cursor.take(cursor.u16());
    // Here the first of two rules for one path wins, and in a text file the last.
    plainPaths.push(cursor.list(readPlainPath).reverse());
    patterns.push(cursor.list(readPattern));
    folders += cursor.u32();
  }
  const inOrder = patterns.flat().sort((a, b) => a.line - b.line);
  return [...inOrder.map(({ rule }) => rule), ...plainPaths.flat()];
}

function textOf({ pattern, type, context }: Rule): string {
  const [flag] = [...TYPE_BY_FLAG].find(([, each]) => each === type) ?? [''];
  return `${pattern} ${flag} ${context}`;
}

/** The lines of a file_contexts file, which may be text or compiled. `name` is safe to print. */
export function contextLinesOf(content: Iterable<Uint8Array>, name: string): Line[] {
  const bytes = readAll(content, name);
  const endian = (['little', 'big'] as const).find((order) => readU32(bytes, 0, order) === MAGIC);
  if (!endian) return linesOf([bytes], name);
  const cursor = new Cursor(bytes.subarray(SIZE.u32), endian, name);
  const version = cursor.u32();
  if (version > SINCE.tree) {
    const advice = 'give the text file that it was made from';
    const message = `${name} is a compiled file_contexts of version ${version}, which flashfs does not know; ${advice}`;
    throw new FlashfsError('unsupported', message);
  }
  const rules = version === SINCE.tree ? readTree(cursor) : readList(cursor, version);
  if (!cursor.isAtEnd) throw cursor.damaged();
  return rules.map((rule, index) => ({ place: `${name}: rule ${index + 1}`, text: textOf(rule) }));
}
