// Reads all that an image holds, and tests what reading alone does not: the indexes and counts that Linux relies on.
import { corrupt } from '../../base/errors.js';
import { plural } from '../../base/numbers.js';
import type { Volume } from '../../vfs/contract/volume.js';
import { attempt, type Note } from '../shared/problem.js';
import { WITH_CHECKSUM } from './compression.js';
import { type Entry, entriesOf, type Inode, isHole, piecesOf } from './inode.js';
import { type Compressor, DIRECTORY_INDEX, LIMITS } from './layout.js';
import { compressorOf, endIsInPlace, hasTable } from './superblock.js';
import type { Tables } from './tables.js';

/** Linux gives up a lookup at the first greater name, and starts it where the index says. */
function requireSearchable(tables: Tables, inode: Inode): void {
  const runs = new Map<number, Entry>();
  let previous = '';
  for (const entry of entriesOf(tables, inode)) {
    if (entry.name < previous) throw corrupt('its names are not sorted, so Linux will not find them all');
    if (entry.run) runs.set(entry.run.position, entry);
    previous = entry.name;
  }
  if (!inode.listing) return;
  const cursor = inode.listing.index.copy();
  for (let done = 0; done < inode.listing.indexCount; done++) {
    const { position, block, lastByte } = cursor.read(DIRECTORY_INDEX);
    const name = cursor.text(lastByte + 1, LIMITS.nameLength, 'a name in its index');
    const first = runs.get(position);
    if (first?.name !== name || first.run?.block !== block)
      throw corrupt('its index does not match its entries, so Linux will not find them all');
  }
}

function checkCounts(volume: Volume, tables: Tables, inodes: Inode[], note: Note): void {
  const { inodeCount } = tables.sb;
  if (inodes.length !== inodeCount) {
    const message = `the superblock counts ${inodeCount} inodes, but the tree has ${inodes.length}`;
    note({ code: 'wrong-count', severity: 'warning', message });
  }
  const names = new Map<number, number>();
  for (const { stat } of inodes.filter(({ listing }) => listing))
    for (const { ino } of volume.list(stat.ino)) names.set(ino, (names.get(ino) ?? 0) + 1);
  for (const { stat } of inodes) {
    const count = names.get(stat.ino) ?? 0;
    if (stat.type === 'dir' || count === stat.nlink) continue;
    const message = `it has ${plural(count, 'name')}, but its link count is ${stat.nlink}`;
    note({ code: 'wrong-count', severity: 'warning', message, ino: stat.ino });
  }
}

function checkTables(tables: Tables, inodes: Inode[], note: Note): void {
  const { sb, storage } = tables;
  const verify = (table: string, work: () => void): void =>
    attempt(
      (problem) => note({ ...problem, message: `the ${table} table: ${problem.message}` }),
      { code: 'bad-table' },
      work,
    );
  verify('owner', () => {
    for (let index = 0; index < sb.idCount; index++) tables.id(index);
    if (!endIsInPlace(storage, sb)) throw corrupt('it does not end at its index');
  });
  verify('fragment', () => {
    for (let index = 0; index < sb.fragmentCount; index++) tables.fragmentBlock(index);
  });
  const isRootLost = inodes[0].listing === undefined;
  if (!hasTable(sb.exportTable) || isRootLost) return;
  verify('export', () => {
    for (const { stat, reference } of inodes)
      if (tables.exported(stat.ino) !== reference)
        throw corrupt(`it has the wrong place for inode ${stat.ino}`);
  });
}

/** The format has no checksums of its own. Only some compressors' streams have one. */
function noteUnverified(tables: Tables, inodes: Inode[], note: Note): void {
  const compressor = compressorOf(tables.sb) as Compressor;
  const say = (what: string): void =>
    note({
      code: 'no-checksum',
      severity: 'note',
      message: `${what}, so a changed byte there may go unnoticed`,
    });
  if (!WITH_CHECKSUM.includes(compressor)) {
    say(`SquashFS keeps no checksum with ${compressor} data`);
    return;
  }
  const plain = new Set<number>();
  for (const inode of inodes) {
    for (const piece of piecesOf(tables, inode)) {
      const block = 'block' in piece ? piece.block : tables.fragmentBlock(piece.fragment);
      if (!block.isCompressed && !isHole(piece)) plain.add(block.offset);
    }
  }
  if (plain.size > 0) say(`no checksum covers the ${plural(plain.size, 'block')} stored uncompressed`);
}

/** `isWhole` is false if damage has hidden some inodes. Counts would then only repeat that finding. */
export function audit(
  volume: Volume,
  tables: Tables,
  { inodes, isWhole }: { inodes: Inode[]; isWhole: boolean },
  note: Note,
): void {
  const files = inodes.filter(({ stat }) => stat.type === 'file').map(({ stat }) => stat.ino);
  const stopReadingAhead = volume.readAhead?.(files);
  try {
    for (const inode of inodes) {
      const { ino, type } = inode.stat;
      volume.xattrs(ino);
      if (type === 'file') for (const _ of volume.read(ino));
      if (type === 'dir')
        attempt(note, { code: 'bad-directory', ino }, () => requireSearchable(tables, inode));
    }
  } finally {
    stopReadingAhead?.();
  }
  if (tables.storage.size >= tables.sb.bytesUsed) checkTables(tables, inodes, note);
  if (isWhole) checkCounts(volume, tables, inodes, note);
  // Reading the files has already reported what could fail here.
  attempt(
    () => undefined,
    { code: 'bad-data' },
    () => noteUnverified(tables, inodes, note),
  );
}
