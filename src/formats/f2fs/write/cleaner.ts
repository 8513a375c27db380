import { copyOf } from '../../../base/bytes.js';
import { corrupt } from '../../../base/errors.js';
import { sum } from '../../../base/numbers.js';
import type { Filesystem } from '../filesystem.js';
import { DATA_LOGS, LOG, SEGMENT } from '../layout.js';
import { Node } from '../node.js';
import { holderOf } from '../recover.js';
import type { Logs } from './logs.js';

export const GC_POLICIES: readonly string[] = ['greedy', 'cost-benefit'];

/** Garbage collection: moves the valid blocks out of a section, which is free after the next checkpoint. */
export class Cleaner {
  collectedSections = 0;
  movedBlocks = 0;
  /** Sections with a pinned file in them, whose blocks something outside the file system knows. */
  private readonly pinned = new Set<number>();
  private readonly fs: Filesystem;
  private readonly logs: Logs;

  constructor(fs: Filesystem, logs: Logs) {
    this.fs = fs;
    this.logs = logs;
  }

  validIn(section: number): number {
    return sum(this.logs.segmentsOf(section), (segment) => this.fs.segments.counts[segment]);
  }

  /** The best section to collect among those with at least this share of invalid blocks, and not being written. */
  choose(policy: string, leastGain: number, among?: Set<number>): number | undefined {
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

  collect(section: number): void {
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
    const { nid, ino, place } = new Node(fs.disk.read(address));
    if (!fs.nat.isValidNid(nid) || fs.nat.get(nid).address !== address) throw disagreement(address);
    this.logs.writeNode(fs.node(nid, ino, place));
    this.movedBlocks++;
  }

  /** Data that has lasted until its section is collected is cold. */
  private moveData(address: number): boolean {
    const holder = holderOf(this.fs, address);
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
