// Encodes the present tree as new nodes for scrubbing, with no overwritten bytes and with versions that start again.
import { copyOf } from '../../../../base/bytes.js';
import { FlashfsError } from '../../../../base/errors.js';
import type { Extent } from '../../../../base/extent-map.js';
import { alignDown, sum } from '../../../../base/numbers.js';
import { addTo } from '../../../shared/groups.js';
import { COMPRESSION, FILE_PAGE, FIRST_VERSION, INODE, ROOT_INO } from '../../layout.js';
import type { Mounted } from '../../read/mount.js';
import type { Reader } from '../../read/read.js';
import type { Compressor, Payload } from '../../structures/compression.js';
import {
  type Encoded,
  encodeDirent,
  encodeInode,
  encodeXattr,
  encodeXref,
  holePayload,
} from '../../structures/encode.js';
import type { Inode } from '../../structures/inode.js';
import { type InodeNode, type InodeState, padded } from '../../structures/nodes.js';

/** What the data nodes of one file share. They get their versions as they are written, since one may be split. */
export interface FileInfo {
  ino: number;
  state: InodeState;
  version: number;
}

interface FileData {
  /** Where it was on flash. Nodes are written in their old order, so that they pack into blocks as they did before. */
  oldOffset: number;
  start: number;
  payload: Payload;
}

export type PlannedNode = { oldOffset: number; encoded: Encoded } | (FileData & { file: FileInfo });

const spaceFor = ({ payload }: FileData): number => padded(INODE.size + payload.stored.length);
const isWhole = ({ start, end, value }: Extent<InodeNode>): boolean => end - start === value.dsize;

export class TreeEncoder {
  private readonly mounted: Mounted;
  private readonly reader: Reader;
  private readonly compress: Compressor;

  constructor(mounted: Mounted, reader: Reader, compress: Compressor) {
    this.mounted = mounted;
    this.reader = reader;
    this.compress = compress;
  }

  /** The nodes hold copies of their bytes, so the flash may be erased once they are collected. */
  *nodes(): Generator<PlannedNode> {
    const { model, geometry } = this.mounted;
    for (const inode of model.inodes.values()) {
      if (!inode.alive) continue;
      if (inode.type === 'dir') yield* this.directory(inode);
      else if (inode.type === 'file' && inode.state.isize > 0) yield* this.file(inode);
      else yield this.metadataNode(inode, FIRST_VERSION);
      for (const { offset, ino, xid, version } of model.currentXrefs(inode))
        yield { oldOffset: offset, encoded: encodeXref(ino, xid, version, geometry.endian) };
    }
    for (const { node, users } of model.xattrData.values())
      if (users > 0) yield { oldOffset: node.offset, encoded: encodeXattr(node.xid, node, geometry.endian) };
  }

  private *directory(inode: Inode): Generator<PlannedNode> {
    const { model, geometry } = this.mounted;
    const mctime = inode.state.mtime;
    let version = FIRST_VERSION;
    for (const entry of inode.newestEntries()) {
      if (model.entry(inode, entry.name))
        yield {
          oldOffset: entry.offset,
          encoded: encodeDirent({ ...entry, version: version++, mctime }, geometry.endian),
        };
    }
    // With the highest version, the inode node supplies the times.
    if (inode.latest || inode.ino !== ROOT_INO || version === FIRST_VERSION)
      yield this.metadataNode(inode, version);
  }

  private metadataNode(inode: Inode, version: number): PlannedNode {
    const { ino, state, latest } = inode;
    const payload = this.reader.repeatedPayload(inode);
    const encoded = encodeInode({ ino, version, start: 0 }, state, payload, this.mounted.geometry.endian);
    return { oldOffset: latest?.offset ?? 0, encoded };
  }

  private *file(inode: Inode): Generator<PlannedNode> {
    const file = { ino: inode.ino, state: inode.state, version: FIRST_VERSION };
    const holes = new Map<InodeNode, Extent<InodeNode>>();
    const pages = new Map<number, Extent<InodeNode>[]>();
    for (const extent of inode.fragments.within()) {
      const { start, end, value } = extent;
      const firstPage = alignDown(start, FILE_PAGE);
      // Holes and whole nodes that span pages are kept as they are. All other data is grouped by page.
      if (value.compr === COMPRESSION.zero)
        holes.set(value, { ...extent, start: holes.get(value)?.start ?? start });
      else if (isWhole(extent) && end > firstPage + FILE_PAGE) yield { file, ...this.piece(extent) };
      else {
        for (let page = firstPage; page < end; page += FILE_PAGE) {
          const piece = { start: Math.max(start, page), end: Math.min(end, page + FILE_PAGE), value };
          addTo(pages, page, piece);
        }
      }
    }
    // A hole holds no old data, so it stays one node. Its version is below that of the data that was written into it.
    for (const { start, end, value } of holes.values()) {
      const position = { ino: file.ino, version: file.version++, start };
      const encoded = encodeInode(
        position,
        file.state,
        holePayload(end - start),
        this.mounted.geometry.endian,
      );
      yield { oldOffset: value.offset, encoded };
    }
    for (const pieces of pages.values()) for (const data of this.page(pieces)) yield { file, ...data };
  }

  /** The visible fragments of one page, as separate nodes or merged into one, whichever is smaller. */
  private page(pieces: Extent<InodeNode>[]): FileData[] {
    const apart = pieces.map((piece) => this.piece(piece));
    if (pieces.length === 1 || pieces.every(isWhole)) return apart;
    const { start, oldOffset } = apart[0];
    const bytes = new Uint8Array(pieces[pieces.length - 1].end - start);
    for (const piece of pieces) bytes.set(this.bytesOf(piece), piece.start - start);
    const merged = { oldOffset, start, payload: this.compress(bytes) };
    return spaceFor(merged) <= sum(apart, spaceFor) ? [merged] : apart;
  }

  private piece(extent: Extent<InodeNode>): FileData {
    const { start, value: node } = extent;
    const payload = isWhole(extent)
      ? { compr: node.compr, dsize: node.dsize, stored: this.reader.stored(node) }
      : this.compress(copyOf(this.bytesOf(extent)));
    return { oldOffset: node.offset, start, payload };
  }

  private bytesOf({ start, end, value: node }: Extent<InodeNode>): Uint8Array {
    const data = this.reader.data(node);
    if (data) return data.subarray(start - node.start, end - node.start);
    const message = `inode ${node.ino} has partly overwritten data that does not decompress`;
    throw new FlashfsError('corrupt', `${message}; run 'flashfs fsck --repair' first`);
  }
}
