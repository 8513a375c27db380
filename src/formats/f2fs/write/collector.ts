import { copyOf } from '../../../base/bytes.js';
import { corrupt } from '../../../base/errors.js';
import { sum } from '../../../base/numbers.js';
import type { GcReport, GcRequest } from '../../../vfs/contract/editor.js';
import { isNodeLog, LOG, LOGS, SEGMENT } from '../layout.js';
import { Node } from '../structures/node.js';
import type { Filesystem } from '../tree/filesystem.js';
import { findOwner } from '../tree/owner.js';
import type { Logs } from './logs.js';

export const GC_POLICIES: readonly string[] = ['greedy', 'cost-benefit'];

/** While each log still has a free section to go to, only sections this empty are worth collecting. */
const WORTHWHILE_GAIN = 1 / 8;
/** Moving blocks can open a new section for each log, so that many rounds may pass before one is gained. */
const ROUNDS_WITHOUT_GAIN = LOGS;
const MAX_DIRTY_NODES = SEGMENT / 2;

/**
 * Garbage collection: frees a section by moving its valid blocks to the logs.
 *
 * The SIT says which blocks are valid. A node is written again, and only its NAT entry changes. For a data block, the
 * summary names the node that points at it, and that node gets the new address. The last checkpoint still uses the
 * old blocks, so the section is free only after the next one. A power cut in between therefore loses nothing.
 *
 * `greedy` picks the section with the fewest valid blocks. `cost-benefit` also favours old sections, whose remaining
 * blocks are unlikely to be deleted soon.
 */
export class GarbageCollector {
  collectedSections = 0;
  private movedBlocks = 0;
  /**
   * Sections with blocks of a pinned file. These must not move, as something outside the file system has
   * their addresses.
   */
  private readonly pinned = new Set<number>();
  private readonly fs: Filesystem;
  private readonly logs: Logs;
  private readonly checkpoint: () => void;

  constructor(fs: Filesystem, logs: Logs, checkpoint: () => void) {
    this.checkpoint = checkpoint;
    this.fs = fs;
    this.logs = logs;
  }

  /** Collects on request: up to `blocks` sections, or all that have an invalid block. */
  collect({ policy = 'greedy', blocks: limit = Number.POSITIVE_INFINITY }: GcRequest): GcReport {
    const { fs, logs } = this;
    const { sb, segments, checkpoint } = fs;
    const collectedBefore = this.collectedSections;
    const movedBefore = this.movedBlocks;
    const unwrittenBefore = this.unwrittenBlocks();
    const dirtyLogs = logs.active.filter(
      (log) => checkpoint.heads[log].offset > segments.counts[checkpoint.heads[log].segment],
    );
    // An open segment cannot be collected, so a full collection closes those with invalid blocks, if there is room.
    const closesLogs = limit === Number.POSITIVE_INFINITY && logs.countFreeSections() > LOGS;
    if (closesLogs) for (const log of dirtyLogs) logs.advance(log);
    // The candidates are fixed now, so that the sections that the collection fills are not collected in turn.
    const sections = new Set(Array(sb.sectionCount).keys());
    for (const { segment } of checkpoint.heads) sections.delete(Math.floor(segment / sb.segmentsPerSection));
    for (const section of sections) if (this.validIn(section) === 0) sections.delete(section);
    while (this.collectedSections - collectedBefore < limit) {
      const victim = this.choose(policy, 0, sections);
      if (victim === undefined) break;
      sections.delete(victim);
      fs.trimCache();
      this.empty(victim);
      if (logs.countFreeSections() <= LOGS || fs.dirtyNodes.size > MAX_DIRTY_NODES) this.checkpoint();
    }
    if (segments.held.size > 0) this.checkpoint();
    return {
      collectedBlocks: this.collectedSections - collectedBefore,
      movedBytes: (this.movedBlocks - movedBefore) * sb.blockSize,
      freedBytes: Math.max(0, this.unwrittenBlocks() - unwrittenBefore) * sb.blockSize,
    };
  }

  /** Collects until the reserved number of sections is free again, or until that stops making progress. */
  keepReserve(policy = 'greedy'): void {
    const { fs, logs } = this;
    if (!logs.hasAdvanced) return;
    let mostFree = -1;
    for (let roundsLeft = ROUNDS_WITHOUT_GAIN; roundsLeft > 0; roundsLeft--) {
      const free = logs.countFreeSections();
      if (free >= logs.reservedSections) break;
      if (free > mostFree) {
        mostFree = free;
        roundsLeft = ROUNDS_WITHOUT_GAIN;
      }
      // Linux calls these prefree: they are empty, and a checkpoint alone frees them.
      const hasPrefree = [...fs.segments.held.keys()].some(
        (segment) => fs.segments.counts[segment] === 0 && !logs.isOpen(segment),
      );
      if (!hasPrefree) {
        const victim = this.choose(policy, free > LOGS ? WORTHWHILE_GAIN : 0);
        if (victim === undefined) break;
        this.empty(victim);
      }
      this.checkpoint();
    }
    logs.hasAdvanced = false;
  }

  private unwrittenBlocks(): number {
    const { checkpoint } = this.fs;
    return (
      checkpoint.freeSegments * SEGMENT +
      sum(checkpoint.heads, ({ offset, reusing }) => (reusing ? 0 : SEGMENT - offset))
    );
  }

  private validIn(section: number): number {
    return sum(this.logs.segmentsOf(section), (segment) => this.fs.segments.counts[segment]);
  }

  /** The best section to collect among those with at least this share of invalid blocks, and not being written. */
  private choose(policy: string, leastGain: number, among?: Set<number>): number | undefined {
    const { sb, segments } = this.fs;
    const capacity = sb.segmentsPerSection * SEGMENT;
    let best: number | undefined;
    let bestScore = -1;
    for (const section of among ?? Array(sb.sectionCount).keys()) {
      const used = this.validIn(section) / capacity;
      const members = this.logs.segmentsOf(section);
      if (
        used === 0 ||
        used >= 1 ||
        1 - used < leastGain ||
        this.pinned.has(section) ||
        members.some((each) => this.logs.isOpen(each))
      )
        continue;
      const age =
        1 + Math.max(0, segments.time - sum(members, (segment) => segments.mtimes[segment]) / members.length);
      const score = policy === 'cost-benefit' ? (age * (1 - used)) / (1 + used) : 1 - used;
      if (score > bestScore) {
        best = section;
        bestScore = score;
      }
    }
    return best;
  }

  private empty(section: number): void {
    const { fs, logs } = this;
    const members = logs.segmentsOf(section);
    for (const segment of members) logs.victims.add(segment);
    for (const segment of members) {
      const first = fs.sb.mainAt + segment * SEGMENT;
      for (let address = first; address < first + SEGMENT; address++) {
        if (!fs.segments.isValid(address)) continue;
        if (isNodeLog(fs.segments.types[segment])) this.moveNode(address);
        else if (!this.moveData(address)) this.pinned.add(section);
      }
    }
    logs.victims.clear();
    this.collectedSections++;
  }

  private moveNode(address: number): void {
    const { fs } = this;
    const { nid, ino, nodeOffset } = new Node(fs.disk.read(address));
    if (!fs.nat.isValidNid(nid) || fs.nat.get(nid).address !== address) throw disagreement(address);
    this.logs.writeNode(fs.node(nid, ino, nodeOffset));
    this.movedBlocks++;
  }

  /**
   * False if the block is pinned. It goes to the cold log, since it has outlived the blocks that were written
   * with it.
   */
  private moveData(address: number): boolean {
    const owner = findOwner(this.fs, address);
    if (!owner) throw disagreement(address);
    if (owner.map.inode.is('pinned')) return false;
    this.logs.writeData(owner.map, owner.leaf, owner.index, copyOf(this.fs.disk.read(address)), LOG.coldData);
    this.movedBlocks++;
    return true;
  }
}

const disagreement = (address: number): Error =>
  corrupt(`the tables disagree about block ${address}; run 'flashfs fsck --repair'`);
