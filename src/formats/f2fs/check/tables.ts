// Compares the checkpoint, NAT, SIT, SSA and quota files with what the tree uses.

import { isFilled } from '../../../base/bytes.js';
import { unlessCorrupt } from '../../../base/errors.js';
import { bitCount, plural } from '../../../base/numbers.js';
import type { Problem } from '../../../vfs/problem.js';
import { readQuota } from '../../../vfs/quota.js';
import { testBit } from '../bits.js';
import { packAt } from '../checkpoint.js';
import type { Filesystem } from '../filesystem.js';
import { arePossible } from '../geometry.js';
import { CHECKPOINT_FLAG, DATA_LOGS, LOGS, SEGMENT } from '../layout.js';
import { eachInode, quotaFiles, readQuotaFile, usageOf } from '../quotas.js';
import { ownerIn, ssaBlockOf, summarizesNodes } from '../summary.js';
import { has, unknownFeatures } from '../superblock.js';
import type { Audit } from './audit.js';
import type { SegmentClaims } from './claims.js';

/** How many of the claimed blocks are valid, and the nodes whose claims each table denies. */
function compareClaims(
  { sb, segments, nat }: Filesystem,
  segment: number,
  { nids, slots }: SegmentClaims,
): { used: number; notInSit: Set<number>; notInSsa: Set<number> } {
  const map = segments.mapOf(segment);
  const summary = has(sb, 'ro') || unknownFeatures(sb) !== 0 ? undefined : segments.summaryOf(segment);
  const sitHasNodes = segments.types[segment] >= DATA_LOGS;
  const ssaHasNodes = summary && summarizesNodes(summary);
  const result = { used: 0, notInSit: new Set<number>(), notInSsa: new Set<number>() };
  for (let offset = 0, versionOf = 0, version = 0; offset < SEGMENT; offset++) {
    const nid = nids[offset];
    if (nid === 0) continue;
    const isNode = slots[offset] < 0;
    const isValid = testBit(map, offset);
    if (isValid) result.used++;
    if (!isValid || (summary && sitHasNodes !== isNode)) result.notInSit.add(nid);
    else if (summary) {
      const owner = ownerIn(summary, offset);
      if (!isNode && nid !== versionOf) {
        versionOf = nid;
        version = nat.get(nid).version;
      }
      const isSlot = isNode || (owner.slot === slots[offset] && owner.version === version);
      if (owner.nid !== nid || ssaHasNodes !== isNode || !isSlot) result.notInSsa.add(nid);
    }
  }
  return result;
}

function* compareSegment(
  fs: Filesystem,
  segment: number,
  claims: SegmentClaims | undefined,
): Generator<Problem> {
  const { segments, nat, sb } = fs;
  const sitAt = segments.table.addressOf(segment);
  const map = segments.mapOf(segment);
  const valid = isFilled(map, 0) ? 0 : map.reduce((count, byte) => count + bitCount(byte), 0);
  if (valid !== segments.counts[segment] || segments.types[segment] >= LOGS) {
    const message = `the SIT entry of segment ${segment} has a wrong count or type`;
    yield { code: 'sit-mismatch', message, block: sitAt };
  }
  const { used, notInSit, notInSsa } = claims
    ? compareClaims(fs, segment, claims)
    : { used: 0, notInSit: [], notInSsa: [] };
  for (const nid of notInSit) {
    const message = `the SIT has a block in use in segment ${segment} as free, or as the wrong kind`;
    yield { code: 'sit-mismatch', message, block: sitAt, ino: nat.get(nid).ino };
  }
  for (const nid of notInSsa) {
    const message = `the summary of segment ${segment} names the wrong owner for a block`;
    yield { code: 'ssa-mismatch', message, block: ssaBlockOf(sb, segment), ino: nat.get(nid).ino };
  }
  const leaked = valid - used;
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
    ['free segments', checkpoint.freeSegments, segments.countEmpty([...open])],
  ] as const;
  for (const [what, stated, found] of counts) {
    if (stated !== found)
      yield {
        code: 'checkpoint-mismatch',
        message: `the checkpoint counts ${stated} ${what}, and there are ${found}`,
        block,
      };
  }
  const isKnownType = (type: number): boolean => type <= 1;
  if (
    !arePossible(sb, checkpoint) ||
    checkpoint.validBlocks > checkpoint.userBlocks ||
    !checkpoint.allocationTypes.subarray(0, LOGS).every(isKnownType)
  ) {
    const message = 'the checkpoint has an impossible capacity, reserve or type of allocation';
    yield { code: 'checkpoint-mismatch', message, block };
  }
  const isBlocked = checkpoint.heads.some(({ segment, offset, reusing }) => {
    const ahead = Array.from({ length: reusing ? 1 : SEGMENT - offset }, (_, n) => offset + n);
    return offset >= SEGMENT || ahead.some((each) => testBit(segments.mapOf(segment), each));
  });
  if (!has(sb, 'ro') && (isBlocked || open.size < LOGS)) {
    yield { code: 'checkpoint-mismatch', message: 'a log would go on over blocks that are in use', block };
  }
}

function* compareQuotas(fs: Filesystem, { links }: Audit): Generator<Problem> {
  const files = quotaFiles(fs.sb);
  // Linux brings them up to date only at a checkpoint that it had time for.
  const isReliable =
    (fs.checkpoint.flags & (CHECKPOINT_FLAG.unmounted | CHECKPOINT_FLAG.quotaNeedsFsck)) ===
    CHECKPOINT_FLAG.unmounted;
  const usage = files.length > 0 ? usageOf(fs, eachInode(fs, links.keys())) : [];
  for (const { type, ino } of files) {
    let wrong: string | undefined;
    const stated = unlessCorrupt(
      () => readQuota(readQuotaFile(fs, ino)),
      (reason) => {
        wrong = `cannot be read (${reason})`;
      },
    );
    const text = (usages: typeof stated, id: number): string =>
      `${usages?.get(id)?.bytes ?? 0} ${usages?.get(id)?.inodes ?? 0}`;
    const ids = [...new Set([...(stated?.keys() ?? []), ...usage[type].keys()])].filter(
      (id) => text(stated, id) !== text(usage[type], id),
    );
    if (ids.length > 0) wrong ??= `is wrong about ${plural(ids.length, 'id')}`;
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
  const strays = fs.nat.used(claims.nids);
  if (strays.length > 0) {
    const [nid] = strays;
    const { ino } = fs.nat.get(nid);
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
  const segments = new Set([...fs.segments.table.usedKeys(), ...claims.segments.keys()]);
  for (const segment of [...segments].sort((a, b) => a - b))
    yield* compareSegment(fs, segment, claims.segments.get(segment));
  yield* compareCheckpoint(fs, audit);
  yield* compareQuotas(fs, audit);
}
