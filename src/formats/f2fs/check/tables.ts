// Compares the checkpoint, NAT, SIT, SSA and quota files with what the tree uses.

import { isFilled } from '../../../base/bytes.js';
import { unlessCorrupt } from '../../../base/errors.js';
import { plural, sum } from '../../../base/numbers.js';
import { readQuota, requireLoadableQuota } from '../../../vfs/posix/quota.js';
import type { Problem } from '../../shared/problem.js';
import {
  CHECKPOINT_FLAG,
  DATA_LOGS,
  isNodeLog,
  LEAST_SEGMENTS,
  LOGS,
  SEGMENT,
  SUMMARY_ENTRY,
} from '../layout.js';
import { eachInode, quotaFiles, readQuotaFile, usageOf } from '../read/quotas.js';
import { testBit } from '../structures/bits.js';
import { bitmapSize, packAt } from '../structures/checkpoint.js';
import { isPossibleProvisioning } from '../structures/geometry.js';
import { countValid } from '../structures/segments.js';
import {
  OWNER_NID_AT,
  OWNER_SLOT_AT,
  OWNER_VERSION_AT,
  ssaBlockOf,
  summarizesNodes,
} from '../structures/summary.js';
import { has, type Superblock, unknownFeatures } from '../structures/superblock.js';
import type { Filesystem } from '../tree/filesystem.js';
import type { Audit } from './audit.js';
import type { SegmentClaims } from './claims.js';
import { NODE_ITSELF } from './claims.js';

/** The read-only layout has no summaries to compare with, and an unknown feature may change their meaning. */
const hasUsableSsa = (sb: Superblock): boolean => !has(sb, 'ro') && unknownFeatures(sb) === 0;

/** How many of a segment's claimed blocks are valid, and the nids whose claims the SIT or the SSA contradicts. */
function compareClaims(
  { sb, segments, nat }: Filesystem,
  segment: number,
  { nids, slots }: SegmentClaims,
): { used: number; notInSit: Set<number>; notInSsa: Set<number> } {
  const map = segments.mapOf(segment);
  const summary = hasUsableSsa(sb) ? segments.summaryOf(segment) : undefined;
  const owners = summary && new DataView(summary.buffer, summary.byteOffset, summary.length);
  const sitHasNodes = isNodeLog(segments.types[segment]);
  const ssaHasNodes = summary && summarizesNodes(summary);
  const result = { used: 0, notInSit: new Set<number>(), notInSsa: new Set<number>() };
  // Neighbouring blocks mostly belong to one node, so its NAT version is looked up once.
  let lastNid = 0;
  let version = 0;
  const isFull = isFilled(map, 0xff);
  for (let offset = 0; offset < SEGMENT; offset++) {
    const nid = nids[offset];
    if (nid === 0) continue;
    const isNode = slots[offset] === NODE_ITSELF;
    const isValid = isFull || testBit(map, offset);
    if (isValid) result.used++;
    if (!isValid || (summary && sitHasNodes !== isNode)) result.notInSit.add(nid);
    else if (owners) {
      const at = offset * SUMMARY_ENTRY.size;
      if (!isNode && nid !== lastNid) {
        lastNid = nid;
        version = nat.get(nid).version;
      }
      const isSlot =
        isNode ||
        (owners.getUint16(at + OWNER_SLOT_AT, true) === slots[offset] &&
          owners.getUint8(at + OWNER_VERSION_AT) === version);
      if (owners.getUint32(at + OWNER_NID_AT, true) !== nid || ssaHasNodes !== isNode || !isSlot)
        result.notInSsa.add(nid);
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
  const valid = countValid(map);
  if (!segments.hasPossibleEntry(segment)) {
    const message = `the SIT entry of segment ${segment} has a wrong count or type`;
    yield { code: 'sit-mismatch', message, block: sitAt };
  }
  const { used, notInSit, notInSsa } = claims
    ? compareClaims(fs, segment, claims)
    : { used: 0, notInSit: [], notInSsa: [] };
  for (const nid of notInSit) {
    const message = `the SIT marks a used block in segment ${segment} as free, or as the wrong kind`;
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
      message: `the SIT has ${plural(leaked, 'block')} of segment ${segment} marked as valid that nothing uses`,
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
        message: `the checkpoint counts ${stated} ${what}, but there are ${found}`,
        block,
      };
  }
  // A log either appends (LFS, 0) or fills gaps (SSR, 1).
  const isKnownType = (type: number): boolean => type <= 1;
  if (
    !isPossibleProvisioning(sb, checkpoint) ||
    checkpoint.validBlocks > checkpoint.userBlocks ||
    !checkpoint.allocationTypes.subarray(0, LOGS).every(isKnownType)
  ) {
    const message = 'the checkpoint has an impossible capacity, reserve or type of allocation';
    yield { code: 'checkpoint-mismatch', message, block };
  }
  if (
    checkpoint.natBitmapSize !== bitmapSize(sb.natSegments) ||
    checkpoint.sitBitmapSize !== bitmapSize(sb.sitSegments)
  )
    yield { code: 'checkpoint-mismatch', message: 'the checkpoint has a wrong size for a bitmap', block };
  const isReadOnly = has(sb, 'ro');
  const isBlocked = checkpoint.heads.some(({ segment, offset, reusing }, log) => {
    if (offset >= SEGMENT) return true;
    // The read-only layout has only the two hot logs.
    if (isReadOnly && log % DATA_LOGS !== 0) return false;
    const map = segments.mapOf(segment);
    const end = reusing ? offset + 1 : SEGMENT;
    for (let ahead = offset; ahead < end; ahead++) if (testBit(map, ahead)) return true;
    return false;
  });
  if (isBlocked || (!isReadOnly && open.size < LOGS)) {
    const message = 'a log would continue outside its segment, or over blocks that are in use';
    yield { code: 'checkpoint-mismatch', message, block };
  }
}

/**
 * Linux mounts a volume only if the valid blocks in the SIT's node segments add up to the checkpoint's count of nodes.
 * With a usable SSA, `compareClaims` finds the same fault, and names the segment.
 */
function* checkNodeCount({ sb, checkpoint, segments }: Filesystem): Generator<Problem> {
  if (hasUsableSsa(sb)) return;
  const nodes = sum(segments.counts.entries(), ([segment, count]) =>
    isNodeLog(segments.types[segment]) ? count : 0,
  );
  if (nodes === checkpoint.validNodes) return;
  const message = `the SIT has ${plural(nodes, 'block')} of nodes, and the checkpoint counts ${checkpoint.validNodes}`;
  yield { code: 'sit-mismatch', message, block: sb.sitAt };
}

/** What Linux refuses in the journals, and in the SIT entries that they supersede. */
function* checkJournals({ sb, checkpoint, segments }: Filesystem): Generator<Problem> {
  const block = packAt(sb, checkpoint.pack);
  if ([...checkpoint.sitJournal.keys()].some((segment) => segment >= sb.mainSegments))
    yield { code: 'sit-mismatch', message: "the SIT's journal names a segment past the main area", block };
  if ([...checkpoint.natJournal.keys()].some((nid) => nid >= sb.nidCount))
    yield { code: 'nat-mismatch', message: "the NAT's journal names a node id that is out of range", block };
  for (const segment of segments.impossibleUnderJournal()) {
    const message = `the SIT entry of segment ${segment} has a wrong count or type; Linux reads it before the journal's`;
    yield { code: 'sit-mismatch', message, block: segments.table.addressOf(segment) };
  }
}

/**
 * Linux's garbage collector takes the kind of a section, data or nodes, from the SIT entry of its first segment,
 * and stops the file system if it then meets the other kind. A log gives its own kind to its open segment.
 */
function* checkSections({ sb, checkpoint, segments }: Filesystem): Generator<Problem> {
  if (has(sb, 'ro')) return;
  const logs = new Map(checkpoint.heads.map(({ segment }, log) => [segment, log]));
  const isForNodes = (segment: number): boolean =>
    (logs.get(segment) ?? segments.types[segment]) >= DATA_LOGS;
  for (let segment = 0; segment < sb.mainSegments; segment++) {
    const isEmpty = segments.counts[segment] === 0;
    if (isEmpty && !logs.has(segment)) continue;
    const first = segment - (segment % sb.segmentsPerSection);
    const holdsNodes = isEmpty ? isForNodes(segment) : isNodeLog(segments.types[segment]);
    if (holdsNodes === isForNodes(first) && holdsNodes === isForNodes(segment)) continue;
    const message = `segment ${segment} is for ${holdsNodes ? 'nodes' : 'data'}, and its section or its log is not`;
    yield { code: 'sit-mismatch', message, block: segments.table.addressOf(first) };
  }
}

function* compareQuotas(fs: Filesystem, { links }: Audit): Generator<Problem> {
  const files = quotaFiles(fs.sb);
  // The usage is sure to be right only after a clean unmount, and if Linux has not marked it as needing a check.
  const isReliable =
    (fs.checkpoint.flags & (CHECKPOINT_FLAG.unmounted | CHECKPOINT_FLAG.quotaNeedsFsck)) ===
    CHECKPOINT_FLAG.unmounted;
  const isLoaded = (fs.checkpoint.flags & CHECKPOINT_FLAG.quotaNeedsFsck) === 0;
  const usage = files.length > 0 ? usageOf(fs, eachInode(fs, links.keys())) : [];
  for (const { type, ino } of files) {
    let wrong: string | undefined;
    const stated = unlessCorrupt(
      () => {
        const file = readQuotaFile(fs, ino);
        requireLoadableQuota(file, type);
        return readQuota(file);
      },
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
        severity: isReliable || (!stated && isLoaded) ? 'error' : 'warning',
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
  if (fs.sb.segmentCount < LEAST_SEGMENTS)
    yield {
      code: 'bad-superblock',
      message: `Linux does not mount a volume with fewer than ${LEAST_SEGMENTS} segments`,
    };
  yield* checkJournals(fs);
  yield* checkNodeCount(fs);
  yield* checkSections(fs);
  yield* compareCheckpoint(fs, audit);
  yield* compareQuotas(fs, audit);
}
