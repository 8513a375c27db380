import { unlessCorrupt } from '../../../base/errors.js';
import { sum } from '../../../base/numbers.js';
import type { Costs } from '../../../vfs/contract/costs.js';
import { KEY_TYPE } from '../layout.js';
import type { Filesystem } from '../read/filesystem.js';
import type { OnIndexDamage } from '../read/tnc.js';
import { inodeKey, keysOf } from '../structures/key.js';
import { decodeEntry } from '../structures/leaves.js';
import { alignNode } from '../structures/node.js';

/** An inode costs the leaves with its number. The value of each of its xattrs is a further inode. */
export function costs({ sb, tnc, reader }: Filesystem, onDamage: OnIndexDamage): Costs {
  return {
    size: sb.lebCnt * sb.lebSize,
    of(ino) {
      const leaves = tnc.range(...keysOf(ino), onDamage);
      const values = leaves
        .filter(({ key }) => key.type === KEY_TYPE.xent)
        .flatMap(
          (xent) => unlessCorrupt(() => tnc.lookup(inodeKey(reader.leaf(xent, decodeEntry).inum))) ?? [],
        );
      return sum([...leaves, ...values], ({ len }) => alignNode(len));
    },
  };
}
