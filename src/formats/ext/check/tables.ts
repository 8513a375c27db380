// Compares each group's bitmaps and counts with what the audit has found.
import { isFilled, sameBytes } from '../../../base/bytes.js';
import { bitCount, plural, sum } from '../../../base/numbers.js';
import { failedChecksum } from '../../shared/problem.js';
import { GROUP_FLAG, STATE } from '../layout.js';
import { setBits, testBit } from '../structures/bitmap.js';
import { has } from '../structures/features.js';
import { groupStart } from '../structures/geometry.js';
import { type BitmapKind, freeCounts, type Group, groupsOf, storeFreeCounts } from '../structures/group.js';
import type { AuditState } from './state.js';

const NOUNS = { blockBitmap: 'block', inodeBitmap: 'inode' } as const;

/** The bitmap that the claims add up to. If the audit is uncertain, no bit that is set is cleared. */
function expectedBitmap(
  { fs: { sb }, blocks, inodes, isUncertain }: AuditState,
  group: Group,
  kind: BitmapKind,
): Uint8Array {
  const map = isUncertain ? Uint8Array.from(group.bitmap(kind)) : new Uint8Array(sb.blockSize);
  const bits = group.bits(kind);
  if (kind === 'blockBitmap') {
    const start = groupStart(sb, group.index);
    blocks.copyTo(map, start, start + bits * sb.clusterBlocks, sb.clusterBlocks);
  } else {
    const firstIno = group.index * sb.inodesPerGroup + 1;
    inodes.copyTo(map, firstIno, firstIno + bits, 1);
  }
  setBits(map, bits, sb.blockSize * 8);
  return map;
}

/** Blocks that are marked but belong to no file may be all that is left of one whose inode is destroyed. */
function lossByFreeing(
  { fs }: AuditState,
  group: Group,
  stored: Uint8Array,
  expected: Uint8Array,
): string | undefined {
  const { clusterBlocks } = fs.sb;
  for (let bit = 0; bit < group.bits('blockBitmap'); bit++) {
    const block = groupStart(fs.sb, group.index) + bit * clusterBlocks;
    if (!testBit(stored, bit) || testBit(expected, bit) || fs.whyUnusable(block)) continue;
    if (!isFilled(fs.readData(block, 1), 0))
      return `blocks of group ${group.index} that no file leads to are freed, and the data in them is lost`;
  }
  return undefined;
}

/** Returns the bitmap as it should be. */
function auditBitmap(audit: AuditState, group: Group, kind: BitmapKind): Uint8Array {
  const stored = group.bitmap(kind);
  const expected = expectedBitmap(audit, group, kind);
  const noun = NOUNS[kind];
  const block = group.get(kind);
  const bits = group.bits(kind);
  const mend = (): void => group.changeBitmap(kind).set(expectedBitmap(audit, group, kind));
  const counts = { missing: 0, surplus: 0, padding: 0 };
  const isCorrect = sameBytes(stored, expected);
  for (let bit = 0; !isCorrect && bit < stored.length * 8; bit++) {
    if (testBit(stored, bit) === testBit(expected, bit)) continue;
    if (bit >= bits) counts.padding++;
    else if (testBit(expected, bit)) counts.missing++;
    else counts.surplus++;
  }
  const code = `${noun}-bitmap`;
  const place = `the bitmap of group ${group.index}`;
  if (counts.missing > 0)
    audit.faults.push({
      code,
      message: `${place} lacks ${plural(counts.missing, noun)} in use`,
      block,
      mend,
    });
  if (counts.surplus > 0)
    audit.faults.push({
      code,
      message: `${place} marks ${plural(counts.surplus, `unused ${noun}`)}`,
      block,
      mend,
      loss: kind === 'blockBitmap' ? lossByFreeing(audit, group, stored, expected) : undefined,
    });
  if (counts.padding > 0)
    audit.faults.push({
      code,
      severity: audit.minorSeverity,
      message: `${place} is not padded with ones`,
      block,
      mend,
    });
  if (!group.bitmapChecksumOk(kind))
    audit.faults.push({
      ...failedChecksum(`the ${noun} bitmap of group ${group.index}`, undefined, block),
      mend,
    });
  return expected;
}

/** Without group checksums, Linux ignores what marks a group as uninitialised. e2fsck skips the inodes that it covers. */
function auditStrayMarks(audit: AuditState, group: Group, freeInodes: number): void {
  const flags = group.get('flags');
  const covered =
    flags & GROUP_FLAG.inodesUninitialized ? group.bits('inodeBitmap') : group.get('unusedInodes');
  if (covered === 0 && !(flags & GROUP_FLAG.blocksUninitialized)) return;
  audit.remark({
    code: 'bad-group',
    severity: covered > freeInodes ? 'error' : 'warning',
    message: `group ${group.index} is marked as uninitialised, without the feature for that`,
    block: group.place.block,
  });
}

function auditGroup(audit: AuditState, group: Group): void {
  const { inodesPerGroup, hasGroupChecksums } = audit.fs.sb;
  const blockMap = auditBitmap(audit, group, 'blockBitmap');
  const inodeMap = auditBitmap(audit, group, 'inodeBitmap');
  const clearBits = (map: Uint8Array): number => map.length * 8 - sum(map, bitCount);
  let used = inodesPerGroup;
  while (hasGroupChecksums && used > 0 && !testBit(inodeMap, used - 1)) used--;
  const compare = (field: Parameters<Group['get']>[0], what: string, expected: number): void => {
    if (group.get(field) === expected) return;
    const message = `group ${group.index} counts ${group.get(field)} ${what}, but has ${expected}`;
    audit.faults.push({
      code: 'group-count',
      message,
      block: group.place.block,
      mend: () => group.set(field, expected),
    });
  };
  compare('freeBlocks', 'free blocks', clearBits(blockMap));
  compare('freeInodes', 'free inodes', clearBits(inodeMap));
  if (!audit.isUncertain) compare('directories', 'directories', audit.directories.get(group.index) ?? 0);
  if (!hasGroupChecksums) auditStrayMarks(audit, group, clearBits(inodeMap));
  // Linux does not raise this count again when an inode is freed, so only one that is too high is wrong.
  if (hasGroupChecksums)
    compare('unusedInodes', 'never used inodes', Math.min(group.get('unusedInodes'), inodesPerGroup - used));
}

export function auditTables(audit: AuditState): void {
  const { fs, faults } = audit;
  for (const group of groupsOf(fs)) auditGroup(audit, group);
  const { sb } = fs;
  const { freeBlocks, freeInodes } = freeCounts(fs);
  // Linux brings these up to date only when it unmounts, and never believes them.
  if (
    (freeBlocks !== sb.freeBlocks || freeInodes !== sb.freeInodes) &&
    !has(sb, 'needs_recovery') &&
    faults.length === 0
  ) {
    const message = "the superblock's totals of free blocks and inodes do not match the sums of the groups";
    faults.push({ code: 'superblock-count', severity: 'note', message, mend: () => storeFreeCounts(fs) });
  }
  if (sb.state & STATE.errors)
    faults.push({
      code: 'marked-errors',
      severity: 'warning',
      message: 'Linux has marked the file system as having errors; only e2fsck can clear that mark',
    });
  else if (!(sb.state & STATE.clean))
    faults.push({
      code: 'not-unmounted',
      severity: 'note',
      message: 'the file system was not unmounted cleanly',
    });
}
