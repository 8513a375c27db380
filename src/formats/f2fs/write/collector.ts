import { copyOf } from '../../../base/bytes.js';
import { corrupt } from '../../../base/errors.js';
import { sum } from '../../../base/numbers.js';
import type { GcReport, GcRequest } from '../../../vfs/contract/editor.js';
import { DATA_LOGS, LOG, LOGS, SEGMENT } from '../layout.js';
import { Node } from '../structures/node.js';
import type { Filesystem } from '../tree/filesystem.js';
import { findOwner } from '../tree/owner.js';
import type { Logs } from './logs.js';

export const GC_POLICIES: readonly string[] = ['greedy', 'cost-benefit'];

/** While each log still has a free section to go to, only sections this empty are worth collecting. */
const WORTHWHILE_GAIN = 1 / 8;
const MAX_DIRTY_NODES = SEGMENT / 2;

/** Garbage collection: moves the valid blocks out of a section, which is free after the next checkpoint. */
export class GarbageCollector {
  collectedSections = 0;
  private movedBlocks = 0;
  /** Sections with a pinned file in them, whose blocks something outside the file system knows. */
  private readonly pinned = new Set<number>();
  private readonly fs: Filesystem;
  private readonly logs: Logs;
  private readonly checkpoint: () => void;

  constructor(fs: Filesystem, logs: Logs, checkpoint: () => void) {
    this.checkpoint = checkpoint;
    this.fs = fs;
    this.logs = logs;
  }

  collect({ policy = 'greedy', blocks: limit = Number.POSITIVE_INFINITY }: GcRequest): GcReport {
    const { fs, logs } = this;
    const { sb, segments, checkpoint } = fs;
    const collected = this.collectedSections;
    const moved = this.movedBlocks;
    const before = this.unwrittenBlocks();
    const dirtyLogs = logs.active.filter(
      (log) => checkpoint.heads[log].offset > segments.counts[checkpoint.heads[log].segment],
    );
    const isWhole = limit === Number.POSITIVE_INFINITY && logs.countFreeSections() > LOGS;
    const sections = new Set(Array(sb.sectionCount).keys());
    for (const log of isWhole ? dirtyLogs : []) logs.advance(log);
    for (const { segment } of checkpoint.heads) sections.delete(Math.floor(segment / sb.segmentsPerSection));
    for (const section of sections) if (this.validIn(section) === 0) sections.delete(section);
    while (this.collectedSections - collected < limit) {
      const victim = this.choose(policy, 0, sections);
      if (victim === undefined) break;
      sections.delete(victim);
      fs.trimCache();
      this.empty(victim);
      if (logs.countFreeSections() <= LOGS || fs.dirtyNodes.size > MAX_DIRTY_NODES) this.checkpoint();
    }
    if (segments.held.size > 0) this.checkpoint();
    const [movedBytes, freedBytes] = [
      this.movedBlocks - moved,
      Math.max(0, this.unwrittenBlocks() - before),
    ].map((count) => count * sb.blockSize);
    return { collectedBlocks: this.collectedSections - collected, movedBytes, freedBytes };
  }

  /** Only a checkpoint frees what has been emptied. */
  keepReserve(policy = 'greedy'): void {
    const { fs, logs } = this;
    for (let best = -1, patience = LOGS; logs.hasAdvanced && patience > 0; patience--) {
      const free = logs.countFreeSections();
      if (free >= logs.reservedSections) break;
      if (free > best) [best, patience] = [free, LOGS];
      const isPending = [...fs.segments.held.keys()].some(
        (segment) => fs.segments.counts[segment] === 0 && !logs.isOpen(segment),
      );
      const victim = isPending ? undefined : this.choose(policy, free > LOGS ? WORTHWHILE_GAIN : 0);
      if (victim !== undefined) this.empty(victim);
      else if (!isPending) break;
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
    let [best, bestScore]: [number | undefined, number] = [undefined, -1];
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
      if (score > bestScore) [best, bestScore] = [section, score];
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
        if (fs.segments.types[segment] >= DATA_LOGS) this.moveNode(address);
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

  /** Data that has lasted until its section is collected is cold. */
  private moveData(address: number): boolean {
    const holder = findOwner(this.fs, address);
    if (!holder) throw disagreement(address);
    if (holder.map.inode.is('pinned')) return false;
    this.logs.writeData(
      holder.map,
      holder.leaf,
      holder.index,
      copyOf(this.fs.disk.read(address)),
      LOG.coldData,
    );
    this.movedBlocks++;
    return true;
  }
}

const disagreement = (address: number): Error =>
  corrupt(`the tables disagree about block ${address}; run 'flashfs fsck --repair'`);
