import { Column } from '../../shared/column.js';
import type { Branch } from './index-node.js';
import { packKey, unpackKey } from './key.js';

/** A branch is kept as the five words that it has on flash. */
const WORDS = 5;

/** A list of branches that may be as long as the whole index. It gives out copies. */
export class BranchList {
  private readonly words = new Column(Uint32Array);

  get length(): number {
    return this.words.length / WORDS;
  }

  push({ key, lnum, offs, len }: Branch): void {
    const { inum, rest } = packKey(key);
    for (const word of [inum, rest, lnum, offs, len]) this.words.push(word);
  }

  get(index: number): Branch {
    const { words } = this;
    const at = index * WORDS;
    const key = unpackKey(words.get(at), words.get(at + 1));
    return { key, lnum: words.get(at + 2), offs: words.get(at + 3), len: words.get(at + 4) };
  }

  slice(start: number, end: number): Branch[] {
    const branches: Branch[] = [];
    for (let index = start; index < end; index++) branches.push(this.get(index));
    return branches;
  }

  *[Symbol.iterator](): Generator<Branch> {
    for (let index = 0; index < this.length; index++) yield this.get(index);
  }
}
