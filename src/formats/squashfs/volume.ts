// A mounted SquashFS. Inodes are read when their directory is, so opening an image costs next to nothing.

import { corrupt, FlashfsError, unlessCorrupt } from '../../base/errors.js';
import type { ByteString } from '../../base/names.js';
import { type Batcher, onThisThread } from '../../codecs/compression/batch.js';
import { boundedCodec } from '../../codecs/compression/bounded.js';
import type { Costs } from '../../vfs/contract/costs.js';
import type { Finding } from '../../vfs/contract/finding.js';
import type { Chunk, Stat, Xattrs } from '../../vfs/contract/inode.js';
import type { Limits } from '../../vfs/contract/limits.js';
import type { Usage } from '../../vfs/contract/usage.js';
import type * as vfs from '../../vfs/contract/volume.js';
import { isValidName } from '../../vfs/posix/path.js';
import { attempt, type Note, type Problem, publishProblems } from '../shared/problem.js';
import { cappedLosses, noteOnce } from '../shared/read-budget.js';
import { audit } from './check.js';
import { costs } from './costs.js';
import { type Entry, entriesOf, type Inode, isHole, piecesOf, readInode, readPiece } from './inode.js';
import { describe, dump, mapFile, usage } from './inspect.js';
import { type Compressor, LIMITS, NONE } from './layout.js';
import { BlocksAhead } from './read-ahead.js';
import type { Storage } from './storage.js';
import { compressorOf, type Superblock } from './superblock.js';
import { Tables } from './tables.js';

/** Directories may share their entries, so a small crafted image could list without end. */
const MOST_ENTRIES = 2_000_000;

/** Stands in for a root that cannot be read, so that the damage is reported like any other. */
function emptyRoot({ root, created }: Superblock): Inode {
  const times = { atime: created, mtime: created, ctime: created };
  const stat: Stat = { ino: 1, type: 'dir', mode: 0o755, uid: 0, gid: 0, nlink: 2, size: 0, ...times };
  return { reference: root, xattr: NONE, stat };
}

export class SquashfsVolume implements vfs.Volume {
  readonly root: number;
  readonly limits: Limits = LIMITS;
  private readonly tables: Tables;
  private readonly inodes = new Map<number, Inode>();
  private readonly directories = new Map<number, Map<ByteString, number>>();
  private readonly ids = new Map<number, number>();
  private readonly batch: Batcher;
  private ahead?: BlocksAhead;
  private entryCount = 0;
  /** The file whose data is being fetched, so that a page beyond correction can name it. */
  private beingRead?: number;
  private readonly problems: Problem[] = [];
  private readonly note: Note = noteOnce(this.problems);

  constructor(sb: Superblock, openStorage: (note: Note) => Storage, batch: Batcher = onThisThread) {
    this.batch = batch;
    const storage = openStorage((problem) => this.note({ ...problem, ino: this.beingRead }));
    this.tables = new Tables(storage, sb, (block) => this.ahead?.take(this.beingRead as number, block));
    if (storage.size < sb.bytesUsed) {
      const message = `the image has only ${storage.size} of its ${sb.bytesUsed} bytes`;
      this.note({ code: 'truncated', message });
    }
    const readRoot = (): Inode => {
      const inode = readInode(this.tables, sb.root, this.idOf);
      if (inode.stat.type !== 'dir') throw corrupt('it is not a directory');
      return inode;
    };
    const onDamage = (reason: string): void =>
      this.note({ code: 'bad-inode', message: `the root cannot be read: ${reason}` });
    const root = unlessCorrupt(readRoot, onDamage) ?? emptyRoot(sb);
    this.root = root.stat.ino;
    this.inodes.set(this.root, root);
  }

  stat(ino: number): Stat {
    return { ...this.inode(ino).stat };
  }

  list(directory: number): vfs.DirectoryEntry[] {
    return Array.from(this.children(directory), ([name, ino]) => ({ name, ino }));
  }

  lookup(directory: number, name: ByteString): number | undefined {
    return this.children(directory).get(name);
  }

  readLink(ino: number): ByteString {
    return this.inode(ino).target as ByteString;
  }

  *read(ino: number): Generator<Chunk> {
    const inode = this.inode(ino);
    const lose = cappedLosses(this.note);
    const pieces = piecesOf(this.tables, inode);
    for (let start = 0; start < inode.stat.size; ) {
      const rest = { start, end: inode.stat.size };
      const piece = attempt(lose, { code: 'bad-inode', ino, range: rest }, () => pieces.next().value);
      if (!piece) return;
      start = piece.end;
      if (isHole(piece)) continue;
      const block = 'block' in piece ? this.tables.storage.imageOffset(piece.block.offset) : undefined;
      const about = { code: 'bad-data', ino, block, range: { start: piece.start, end: piece.end } };
      this.beingRead = ino;
      const bytes = attempt(lose, about, () => readPiece(this.tables, piece));
      this.beingRead = undefined;
      if (bytes) yield { offset: piece.start, bytes };
    }
  }

  readAhead(inos: number[]): () => void {
    const compressor = compressorOf(this.tables.sb) as Compressor;
    // On NAND, a page that is beyond correction must be blamed on the file that is being read.
    if (this.tables.storage.corrections || compressor === 'lzma') return () => undefined;
    const ahead = new BlocksAhead(
      this.tables,
      inos,
      (ino) => this.inode(ino),
      boundedCodec(compressor),
      this.batch,
    );
    this.ahead = ahead;
    return () => {
      this.ahead = undefined;
      ahead.close();
    };
  }

  xattrs(ino: number): Xattrs {
    const read = (): Xattrs => this.tables.xattrs(this.inode(ino).xattr);
    return attempt(this.note, { code: 'bad-xattr', ino }, read) ?? new Map();
  }

  describe(): vfs.VolumeInfo {
    return describe(this.tables);
  }

  findings(): Finding[] {
    // Problems give their offset in blocks, and here a block is one byte.
    const findings = publishProblems(this, this.problems, 1);
    const { corrections } = this.tables.storage;
    if (!corrections?.pages) return findings;
    const { message, first: offset } = corrections;
    return [...findings, { code: 'ecc-corrected', severity: 'note', message, offset }];
  }

  check(): Finding[] {
    const isSound = (): boolean => this.problems.every(({ severity = 'error' }) => severity !== 'error');
    audit(this, this.tables, { inodes: this.allInodes(), isWhole: isSound() }, this.note);
    return this.findings();
  }

  dump(filter: vfs.DumpFilter): Iterable<vfs.DumpRecord> {
    return dump(this.tables, this.allInodes(), filter);
  }

  mapFile(ino: number): Iterable<vfs.FileExtent> {
    return mapFile(this.tables, this.inode(ino));
  }

  costs(): Costs {
    return costs(this.tables, (ino) => this.inode(ino), this.note);
  }

  usage(): Usage {
    return usage(this.tables);
  }

  /** A file whose owner is lost is still worth reading. */
  private readonly idOf = (index: number): number => {
    const onDamage = (reason: string): void =>
      this.note({ code: 'bad-table', message: `an owner is lost, and shown as 0: ${reason}` });
    const id = this.ids.get(index) ?? unlessCorrupt(() => this.tables.id(index), onDamage) ?? 0;
    this.ids.set(index, id);
    return id;
  };

  private inode(ino: number): Inode {
    const inode = this.inodes.get(ino);
    if (!inode) throw new FlashfsError('not-found', `there is no inode ${ino}`);
    return inode;
  }

  private allInodes(): Inode[] {
    // Reading a directory adds its inodes to the map, and the loop goes on to those.
    for (const { stat } of this.inodes.values()) if (stat.type === 'dir') this.children(stat.ino);
    return [...this.inodes.values()];
  }

  private children(directory: number): Map<ByteString, number> {
    const known = this.directories.get(directory);
    if (known) return known;
    const children = new Map<ByteString, number>();
    attempt(this.note, { code: 'bad-directory', ino: directory }, () => {
      for (const entry of entriesOf(this.tables, this.inode(directory))) {
        if (++this.entryCount > MOST_ENTRIES)
          throw new FlashfsError('limit', `this SquashFS has more than ${MOST_ENTRIES} names`);
        const { name } = entry;
        if (!isValidName(name) || children.has(name)) {
          const message = 'an entry is left out, because its name is impossible or repeated';
          this.note({ code: 'bad-directory', ino: directory, message });
          continue;
        }
        const inode = attempt(this.note, { code: 'bad-inode', ino: directory, name }, () =>
          this.follow(entry),
        );
        if (inode) children.set(name, entry.ino);
      }
    });
    this.directories.set(directory, children);
    return children;
  }

  private follow({ ino, reference }: Entry): Inode {
    const known = this.inodes.get(ino);
    if (known && known.reference !== reference) throw corrupt(`two inodes have the number ${ino}`);
    if (known?.stat.type === 'dir') throw corrupt('it is a second name for a directory');
    const inode = known ?? readInode(this.tables, reference, this.idOf);
    if (inode.stat.ino !== ino) throw corrupt(`its entry names inode ${ino}, but leads to ${inode.stat.ino}`);
    this.inodes.set(ino, inode);
    return inode;
  }
}
