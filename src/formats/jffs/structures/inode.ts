import { FlashfsError } from '../../../base/errors.js';
import { ExtentMap } from '../../../base/extent-map.js';
import type { ByteString } from '../../../base/names.js';
import { type FileType, fullMode, typeOfMode } from '../../../vfs/contract/inode.js';
import type { InodeState } from './encode.js';
import { contentLength, type Item, type Node } from './items.js';

/** A node's data, as placed in the file. */
interface Piece {
  node: Node;
  /** Where the node's first data byte would be; a later splice can move it. */
  origin: number;
}

/** What Linux makes up for a root without a node. */
const DEFAULT_ROOT: InodeState = {
  pino: 0,
  mode: fullMode('dir', 0o755),
  uid: 0,
  gid: 0,
  atime: 0,
  mtime: 0,
  ctime: 0,
};

/** Each splice in mid-file moves all that follows, so a file made of them takes quadratic time. */
const MAX_SHIFTED_PIECES = 5_000_000;

function discountLiveBytes({ node }: Piece, bytes: number): void {
  node.liveBytes -= bytes;
}

function place(node: Node, pieces: ExtentMap<Piece>): void {
  const { offset } = node.header;
  pieces.set(offset, offset + contentLength(node), { node, origin: offset });
}

export class Inode {
  readonly ino: number;
  version = 0;
  name = '' as ByteString;
  /** The newest node with a name. */
  nameNode?: Node;
  size = 0;
  isDeleted = false;
  /** Erasing its oldest node would change what the others mean, so garbage collection must copy all of it. */
  needsWholeRewrite = false;
  /** The last node that was applied, even if it has been erased since. */
  private newest?: Node;
  /** Most inodes have one node, which is kept without an array. */
  private knownNodes?: Node | Node[];
  /** Most files have all their data in one node, and need no map until another node changes it. */
  private content?: Node | ExtentMap<Piece>;
  private knownChildren?: Map<ByteString, Inode>;
  private shifts = 0;

  constructor(ino: number) {
    this.ino = ino;
  }

  get state(): InodeState {
    const { pino, mode, uid, gid, atime, mtime, ctime } = this.newest?.header ?? DEFAULT_ROOT;
    return { pino, mode, uid, gid, atime, mtime, ctime };
  }

  /** Every accurate node on flash, superseded or not, lowest version first. */
  get nodes(): readonly Node[] {
    const { knownNodes = [] } = this;
    return Array.isArray(knownNodes) ? knownNodes : [knownNodes];
  }

  forget(erased: ReadonlySet<Item>): void {
    this.knownNodes = this.nodes.filter((node) => !erased.has(node));
  }

  /** Only for reading. */
  get pieces(): ExtentMap<Piece> {
    const { content } = this;
    if (content instanceof ExtentMap) return content;
    const pieces = new ExtentMap<Piece>();
    if (content) place(content, pieces);
    return pieces;
  }

  /** Directories only. */
  get children(): Map<ByteString, Inode> {
    this.knownChildren ??= new Map();
    return this.knownChildren;
  }

  get hasChildren(): boolean {
    return (this.knownChildren?.size ?? 0) > 0;
  }

  /** An inode of no known type is shown as a file, so that its content can be saved. */
  get type(): FileType {
    return typeOfMode(this.state.mode) ?? 'file';
  }

  /** Takes in the next version. */
  apply(node: Node): void {
    if (Array.isArray(this.knownNodes)) this.knownNodes.push(node);
    else this.knownNodes = this.knownNodes ? [this.knownNodes, node] : node;
    this.newest = node;
    this.version = Math.max(this.version, node.header.version);
    if (node.name !== '') {
      this.name = node.name;
      this.nameNode = node;
    }
    this.splice(node);
  }

  /** Whether the node must be copied before it is erased. */
  needs(node: Node): boolean {
    return !this.isDeleted && (node.liveBytes > 0 || node === this.nameNode || node === this.nodes.at(-1));
  }

  /** At the node's offset, removes `rsize` bytes and inserts its data. If the two differ, the rest of the file moves. */
  private splice(node: Node): void {
    const { offset, rsize } = node.header;
    const inserted = contentLength(node);
    const removed = Math.max(0, Math.min(rsize, this.size - offset));
    if (inserted === 0 && removed === 0) return;
    if (this.content) {
      const { pieces } = this;
      this.content = pieces;
      pieces.clear(offset, offset + removed, discountLiveBytes);
      if (inserted !== removed && offset + removed < this.size)
        this.shift(offset + removed, inserted - removed);
      place(node, pieces);
    } else this.content = node;
    node.liveBytes = inserted;
    this.size = Math.max(this.size, offset) + inserted - removed;
  }

  private shift(from: number, distance: number): void {
    const moved = [...this.pieces.within(from)];
    this.shifts += moved.length;
    if (this.shifts > MAX_SHIFTED_PIECES)
      throw new FlashfsError(
        'unsupported',
        `inode ${this.ino} has too many insertions in mid-file to replay`,
      );
    this.needsWholeRewrite = true;
    this.pieces.clear(from, this.size);
    for (const { start, end, value } of moved)
      this.pieces.set(start + distance, end + distance, {
        node: value.node,
        origin: value.origin + distance,
      });
  }
}
