// What regular files held before.

import { type Extent, ExtentMap, mergeRanges } from '../../../base/extent-map.js';
import { sum } from '../../../base/numbers.js';
import type { FileVersion } from '../../../vfs/contract/history.js';
import { PERMISSION_MASK, typeOfMode } from '../../../vfs/contract/inode.js';
import { HistoryBudget } from '../../shared/history/replay.js';
import { FIRST_VERSION } from '../layout.js';
import type { Model } from '../read/model.js';
import type { Mounted } from '../read/mount.js';
import type { Reader } from '../read/read.js';
import { MAX_NODE_DATA } from '../structures/compression.js';
import type { Inode } from '../structures/inode.js';
import type { InodeNode } from '../structures/nodes.js';
import { type Life, Lives } from './files.js';
import { isHole, Remains } from './nodes.js';
import { momentOf, Names } from './paths.js';
import { Draft } from './replay.js';
import { findStops, type Stop } from './stops.js';

type Content = Pick<FileVersion, 'size' | 'missing' | 'content'>;

export class History {
  readonly budget: HistoryBudget;
  private readonly model: Model;
  private readonly remains: Remains;
  private readonly lives: Lives;
  private readonly names: Names;

  constructor(mounted: Mounted, reader: Reader) {
    this.model = mounted.model;
    this.remains = new Remains(mounted, reader);
    this.lives = new Lives(this.model, this.remains);
    this.names = new Names(this.remains.entries);
    this.budget = new HistoryBudget(sum(this.remains.nodes.values(), ({ length }) => length));
  }

  *versions(): Generator<FileVersion> {
    for (const nodes of this.remains.nodes.values()) {
      const ofFiles = nodes.filter(({ mode }) => typeOfMode(mode) === 'file');
      const lives = ofFiles.length > 0 ? this.lives.of(ofFiles) : [];
      let firstSerial = 0;
      for (const life of lives) {
        yield* this.versionsOf(life, firstSerial, life === lives.at(-1));
        firstSerial += life[life.length - 1].version + 1;
      }
    }
  }

  private *versionsOf(life: Life, firstSerial: number, isNewest: boolean): Generator<FileVersion> {
    const { lives, names, remains } = this;
    const last = life[life.length - 1];
    const inode = this.model.inodes.get(last.ino);
    const isAlive =
      inode?.alive && inode.type === 'file' && life.some((node) => node.live || !remains.isUnseen(node));
    const created = life[0].version === FIRST_VERSION ? life[0] : undefined;
    // The tree vouches for old bytes only if none of its own nodes can be lost or belong to another file.
    const witness =
      isAlive && isNewest && !remains.hasDamage && last.version === inode.latest?.version ? inode : undefined;

    const all = findStops(life, lives, remains);
    if (isAlive && last.version === inode.latest?.version) all.pop();
    const witnessed = witness ? sum(life, ({ live }) => Number(live)) : 0;
    for (const stop of all) stop.nodes += witnessed;
    const stops = this.budget.choose(all, {
      ino: last.ino,
      nodes: life.length,
      data: sum(life, (node) => (isHole(node) || node.dsize > MAX_NODE_DATA ? 0 : node.dsize)),
      path: () => names.pathAt(last.ino, momentOf(last)),
    });

    let draft = new Draft();
    let applied = 0;
    for (const stop of stops) {
      for (; applied <= stop.index; applied++) {
        if (applied > 0 && !lives.follows(life[applied - 1], life[applied])) draft = new Draft();
        draft.apply(life[applied]);
      }
      const node = life[stop.index];
      const next = life.at(stop.index + 1);
      const { ino, version, mode, uid, gid, mtime } = node;
      const isDeleted = !next && !isAlive;
      const ended = momentOf(next && lives.follows(node, next) ? next : node);
      const path = isDeleted && isNewest ? names.lastPath(node, created) : names.pathAt(ino, ended, created);
      const isVouchedFor = !remains.isUnseen(node) || node.atime === last.atime;
      const content = this.contentOf(draft, life, stop, isVouchedFor ? witness : undefined);
      yield {
        ino,
        serial: firstSerial + version,
        path,
        isDeleted,
        mode: mode & PERMISSION_MASK,
        uid,
        gid,
        mtime,
        ...content,
      };
    }
  }

  private contentOf(draft: Draft, life: Life, { index, unfinished }: Stop, witness?: Inode): Content {
    const { remains } = this;
    const { version, isize } = life[index];
    const stated = unfinished?.end ?? (draft.isSizeSure ? 0 : isize);
    const size = Math.max(draft.size, stated);
    const known = new ExtentMap<InodeNode>();
    const take = ({ start, end, value }: Extent<InodeNode>): void => {
      if (value.version <= version && remains.isReadable(value)) known.set(start, end, value);
    };
    for (const extent of draft.extents.within(0, size)) take(extent);
    // What the file shows today from an older node, no erased node can have overwritten.
    for (const { start, end } of witness ? draft.extents.gaps(0, draft.size) : [])
      for (const extent of witness?.fragments.within(start, end) ?? []) take(extent);
    if (unfinished) known.clear(unfinished.start, size);
    if (!draft.isSizeSure) known.clear(size - 1, size);
    return {
      size,
      missing: mergeRanges(known.gaps(0, size)),
      content: () => remains.content(known.within()),
    };
  }
}
