// The index as the last commit left it on flash, before replay.
import { unlessCorrupt } from '../../../base/errors.js';
import { sum } from '../../../base/numbers.js';
import type { Note, Problem } from '../../shared/problem.js';
import { HEADER, LE } from '../layout.js';
import type { Filesystem } from '../read/filesystem.js';
import type { Mounted } from '../read/mount.js';
import { type OnIndexDamage, Tnc, type Znode } from '../read/tnc.js';
import { compareKeys } from '../structures/key.js';
import { rootOf } from '../structures/master.js';
import { alignNode, describePlace, type Place } from '../structures/node.js';

/** By LEB, the bytes that the index's own nodes take, and those that its leaves take. */
export interface IndexUse {
  indexBytes: Map<number, number>;
  leafBytes: Map<number, number>;
}

export function countNode(bytesByLeb: Map<number, number>, { lnum, len }: Place): void {
  bytesByLeb.set(lnum, (bytesByLeb.get(lnum) ?? 0) + alignNode(len));
}

/** Where its nodes lie, parents first. Without `onDamage`, undefined if some cannot be read. */
export function committedIndex({ fs, master }: Mounted, onDamage?: OnIndexDamage): Place[] | undefined {
  return unlessCorrupt(() => {
    const places: Place[] = [];
    new Tnc(fs.reader, rootOf(master)).walk({ znode: ({ branch }) => places.push(branch), onDamage });
    return places;
  });
}

/** What loading the znode has not checked already. */
function findFault({ device }: Filesystem, { parent, branch, branches }: Znode): string | undefined {
  const sqnumAt = ({ lnum, offs }: Place): number =>
    HEADER.get('sqnum', device.peek(lnum, offs, HEADER.size), LE);
  if (!parent) return undefined;
  if (compareKeys(branch.key, branches[0].key) > 0) return 'has keys that its parent puts elsewhere';
  return sqnumAt(branch) >= sqnumAt(parent.branch) ? 'is newer than its parent' : undefined;
}

/** Notes nothing, and returns undefined, if some of the index cannot be read. */
export function checkIndex({ fs, master, node }: Mounted, note: Note): IndexUse | undefined {
  const { reader } = fs;
  const problems: Problem[] = [];
  const use = unlessCorrupt((): IndexUse => {
    const indexBytes = new Map<number, number>();
    const leafBytes = new Map<number, number>();
    // Unless replay has changed it, the index in memory is the committed one.
    const tnc = fs.tnc.dirtyCount === 0 ? fs.tnc : new Tnc(reader, rootOf(master));
    tnc.walk({
      leaf: (branch) => countNode(leafBytes, branch),
      znode: (znode) => {
        countNode(indexBytes, znode.branch);
        const fault = findFault(fs, znode);
        if (!fault) return;
        const message = `the index node at ${describePlace(znode.branch)} ${fault}`;
        problems.push({ code: 'bad-index', message, block: reader.imageOffset(znode.branch) });
      },
    });
    return { indexBytes, leafBytes };
  });
  if (!use) return undefined;
  for (const problem of problems) note(problem);
  const size = sum(use.indexBytes.values(), (bytes) => bytes);
  if (size !== master.indexSize) {
    const message = `the master node counts ${master.indexSize} bytes of index, but there are ${size}`;
    note({ code: 'master-totals', message, block: reader.imageOffset(node) });
  }
  return use;
}
