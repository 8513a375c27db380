// The states that each inode went through, from the copies of its table's blocks.
import { sameBytes } from '../../../base/bytes.js';
import { corrupt } from '../../../base/errors.js';
import { countWhile } from '../../../base/search.js';
import { INODE, LE } from '../layout.js';
import { EVERY_BLOCK, type MapItem, walkMap } from '../read/map.js';
import { Filesystem } from '../structures/filesystem.js';
import { descriptorPlace } from '../structures/geometry.js';
import { groupsOf } from '../structures/group.js';
import { Inode } from '../structures/inode.js';
import type { Timeline } from './timeline.js';

/** The steps from `first` to `last`, through which an inode is known to have stayed the same. */
export interface InodeState {
  first: number;
  last: number;
  generation: number;
  isLinked: boolean;
}

const LEAST_ALLOWANCE = 1 << 21;
const VISITS_PER_BLOCK = 4;

export class InodeStates {
  readonly timeline: Timeline;
  readonly fs: Filesystem;
  /** Oldest first. The last lasts until the timeline's end. */
  readonly byIno = new Map<number, InodeState[]>();
  /** The steps in which an inode was both created and deleted, so that no bitmap shows its blocks. */
  readonly stepsWithHiddenFiles = new Set<number>();
  private readonly descriptors = new Set<number>();
  /** How many more blocks of old maps may be visited. Many inodes that share one huge map must not take for ever. */
  private allowance: number;

  constructor(fs: Filesystem, timeline: Timeline) {
    const { sb } = fs;
    this.fs = fs;
    this.timeline = timeline;
    this.allowance = LEAST_ALLOWANCE + VISITS_PER_BLOCK * fs.storedBlocks;
    const tables = [...groupsOf(fs)]
      .map((group) => ({ start: group.get('inodeTable'), index: group.index }))
      .sort((a, b) => a.start - b.start);
    for (const { index } of tables) this.descriptors.add(descriptorPlace(sb, index).block);
    for (const block of new Set([...timeline.events.keys(), ...timeline.fastCommitBlocks.keys()])) {
      const table = tables[countWhile(tables, ({ start }) => start <= block) - 1];
      if (!table || block >= table.start + sb.inodeTableBlocks) continue;
      const skipped = ((block - table.start) * sb.blockSize) / sb.inodeSize;
      this.follow(block, table.index * sb.inodesPerGroup + skipped + 1);
    }
  }

  /** Reading a block that is not known for that step throws `corrupt`. */
  inodeAt(ino: number, step: number): Inode {
    const { fs, timeline } = this;
    const read = (block: number): Uint8Array => {
      // A descriptor is read only for the place of its inode table, which never changes.
      const bytes = this.descriptors.has(block) ? fs.block(block) : timeline.metadataAt(block, step);
      if (!bytes) throw corrupt(`block ${block} is no longer available for this version`);
      return bytes;
    };
    return new Inode(new Filesystem({ read }, fs.sb, fs.storedBlocks), ino);
  }

  *mapOf(inode: Inode): Generator<MapItem> {
    for (const item of walkMap(inode)) {
      this.allowance -= item.kind === 'data' ? item.count : 1;
      if (this.allowance < 0) {
        yield { kind: 'fault', range: EVERY_BLOCK, reason: 'too many blocks' };
        return;
      }
      yield item;
    }
  }

  private follow(block: number, firstIno: number): void {
    const { timeline } = this;
    const { inodeSize, blockSize, inodeCount } = this.fs.sb;
    const logged = (timeline.events.get(block) ?? []).map(({ step }) => step);
    const steps = [...new Set([...logged, timeline.beforeReplay, timeline.end])].sort((a, b) => a - b);
    let previous: { bytes: Uint8Array; step: number } | undefined;
    for (const step of steps) {
      const bytes = timeline.metadataAt(block, step);
      if (!bytes) continue;
      for (let at = 0, ino = firstIno; at < blockSize && ino <= inodeCount; at += inodeSize, ino++) {
        const states = this.byIno.get(ino) ?? [];
        const state = states.at(-1);
        const own = bytes.subarray(at, at + inodeSize);
        if (state && previous && sameBytes(own, previous.bytes.subarray(at, at + inodeSize))) {
          state.last = step;
          continue;
        }
        const generation = INODE.get('generation', own, LE);
        const isLinked = INODE.get('links', own, LE) > 0;
        if (state && !isLinked && state.generation !== generation) this.stepsWithHiddenFiles.add(step);
        states.push({ first: step, last: step, generation, isLinked });
        this.byIno.set(ino, states);
      }
      previous = { bytes, step };
    }
  }
}
