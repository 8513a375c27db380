// Compares the checkpoint, NAT, SIT, SSA and quota files with what the tree uses.
import { concat } from '../../../base/bytes.js';
import { hasCode } from '../../../base/errors.js';
import { bitCount, plural, sum } from '../../../base/numbers.js';
import { denseContent } from '../../../vfs/content.js';
import type { Problem } from '../../../vfs/problem.js';
import { readQuota } from '../../../vfs/quota.js';
import { testBit } from '../bits.js';
import { packAt } from '../checkpoint.js';
import { readContent } from '../content.js';
import type { Filesystem } from '../filesystem.js';
import { CHECKPOINT_FLAG, DATA_LOGS, LOGS, SEGMENT } from '../layout.js';
import { quotaFiles, usageOf } from '../quotas.js';
import { summarizesNodes } from '../summary.js';
import { has, unknownFeatures } from '../superblock.js';
import type { Audit } from './audit.js';
import type { SegmentClaims } from './claims.js';

/** Far more than a quota file for every possible inode takes. */
const LARGEST_QUOTA_FILE = 64 << 20;

function* compareSegment(
  fs: Filesystem,
  segment: number,
  claims: SegmentClaims | undefined,
): Generator<Problem> {
  const { sb, segments, nat } = fs;
  const map = segments.mapOf(segment);
  const sitAt = segments.table.addressOf(segment);
  const valid = sum(map, bitCount);
  if (valid !== segments.counts[segment] || segments.types[segment] >= LOGS) {
    yield {
      code: 'sit-mismatch',
      message: `the SIT entry of segment ${segment} has a wrong count or type`,
      block: sitAt,
    };
  }
  if (!claims && valid === 0) return;
  const hasSsa = !has(sb, 'ro') && unknownFeatures(sb) === 0;
  const seen = new Set<string>();
  let leaked = 0;
  for (let offset = 0; offset < SEGMENT; offset++) {
    const [nid, slot] = claims ? [claims.nids[offset], claims.slots[offset]] : [0, 0];
    if (nid === 0) leaked += Number(testBit(map, offset));
    if (nid === 0) continue;
    const isNode = slot < 0;
    const owner = hasSsa ? segments.ownerOf(sb.mainAt + segment * SEGMENT + offset) : undefined;
    let problem: Problem | undefined;
    if (!testBit(map, offset) || (hasSsa && segments.types[segment] >= DATA_LOGS !== isNode)) {
      problem = {
        code: 'sit-mismatch',
        message: `the SIT has a block in use in segment ${segment} as free, or as the wrong kind`,
        block: sitAt,
      };
    } else if (
      owner &&
      (owner.nid !== nid ||
        (!isNode && owner.slot !== slot) ||
        summarizesNodes(segments.summaryOf(segment)) !== isNode)
    ) {
      problem = {
        code: 'ssa-mismatch',
        message: `the summary of segment ${segment} names the wrong owner for a block`,
        block: sb.ssaAt + segment,
      };
    }
    if (problem && !seen.has(`${problem.code} ${nid}`)) yield { ...problem, ino: nat.get(nid).ino };
    if (problem) seen.add(`${problem.code} ${nid}`);
  }
  if (leaked > 0)
    yield {
      code: 'sit-mismatch',
      message: `the SIT has ${plural(leaked, 'block')} of segment ${segment} as valid that nothing uses`,
      block: sitAt,
    };
}

function* compareCheckpoint(
  { sb, checkpoint, segments }: Filesystem,
  { claims, links }: Audit,
): Generator<Problem> {
  const block = packAt(sb, checkpoint.pack);
  const open = new Set(checkpoint.heads.map(({ segment }) => segment));
  const counts = [
    ['valid blocks', checkpoint.validBlocks, claims.blocks],
    ['valid nodes', checkpoint.validNodes, claims.nids.size],
    ['valid inodes', checkpoint.validInodes, links.size],
    [
      'free segments',
      checkpoint.freeSegments,
      sum(segments.counts.entries(), ([segment, count]) => Number(count === 0 && !open.has(segment))),
    ],
  ] as const;
  for (const [what, stated, found] of counts) {
    if (stated !== found)
      yield {
        code: 'checkpoint-mismatch',
        message: `the checkpoint counts ${stated} ${what}, and there are ${found}`,
        block,
      };
  }
  const isBlocked = checkpoint.heads.some(({ segment, offset, reusing }) => {
    const ahead = Array.from({ length: reusing ? 1 : SEGMENT - offset }, (_, n) => offset + n);
    return offset >= SEGMENT || ahead.some((each) => testBit(segments.mapOf(segment), each));
  });
  if (!has(sb, 'ro') && (isBlocked || open.size < LOGS)) {
    yield { code: 'checkpoint-mismatch', message: 'a log would go on over blocks that are in use', block };
  }
}

export function readWholeFile(fs: Filesystem, ino: number): Uint8Array {
  const inode = fs.inode(ino);
  const size = Math.min(inode.get('size'), LARGEST_QUOTA_FILE);
  return size < inode.get('size')
    ? new Uint8Array(0)
    : concat([
        ...denseContent(
          readContent(fs, inode, () => undefined),
          size,
        ),
      ]);
}

function* compareQuotas(fs: Filesystem, { links }: Audit): Generator<Problem> {
  const files = quotaFiles(fs.sb);
  // Linux brings them up to date only at a checkpoint that it had time for.
  const isReliable =
    (fs.checkpoint.flags & (CHECKPOINT_FLAG.unmounted | CHECKPOINT_FLAG.quotaNeedsFsck)) ===
    CHECKPOINT_FLAG.unmounted;
  const usage =
    files.length > 0
      ? usageOf(
          fs,
          [...links.keys()].map((ino) => fs.inode(ino)),
        )
      : [];
  for (const { type, ino } of files) {
    let wrong: string | undefined;
    try {
      const stated = readQuota(readWholeFile(fs, ino));
      const text = (usages: typeof stated, id: number): string =>
        `${usages.get(id)?.bytes ?? 0} ${usages.get(id)?.inodes ?? 0}`;
      const ids = [...new Set([...stated.keys(), ...usage[type].keys()])].filter(
        (id) => text(stated, id) !== text(usage[type], id),
      );
      if (ids.length > 0) wrong = `is wrong about ${plural(ids.length, 'id')}`;
    } catch (error) {
      if (!hasCode(error, 'corrupt')) throw error;
      wrong = `cannot be read (${error.message})`;
    }
    if (wrong)
      yield {
        code: 'quota-mismatch',
        severity: isReliable ? 'error' : 'warning',
        message: `the ${['user', 'group', 'project'][type]} quota file ${wrong}`,
      };
  }
}

export function* compareTables(fs: Filesystem, audit: Audit): Generator<Problem> {
  const { claims } = audit;
  const strays = [...fs.nat.used()].filter(([nid]) => !claims.nids.has(nid));
  if (strays.length > 0) {
    const [[nid, { ino }]] = strays;
    yield {
      code: 'nat-mismatch',
      message: `the NAT has ${plural(strays.length, 'node')} that no file uses, such as ${nid}`,
      ino,
      block: fs.nat.table.addressOf(nid),
    };
  }
  for (const nid of fs.nat.damagedBuiltIns()) {
    const message = `the NAT has a wrong address for the reserved id ${nid}`;
    yield { code: 'nat-mismatch', message, block: fs.nat.table.addressOf(nid) };
  }
  for (let segment = 0; segment < fs.sb.mainSegments; segment++)
    yield* compareSegment(fs, segment, claims.segments.get(segment));
  yield* compareCheckpoint(fs, audit);
  yield* compareQuotas(fs, audit);
}
