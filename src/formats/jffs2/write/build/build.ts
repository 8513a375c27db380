// Builds a new image from a tree.
//
// The tree is walked from the root down. Each inode gets its data nodes, then its xattrs, then its entries if it is a
// directory. The nodes go through the same log and encoders as an edit's, but no model is kept, since nothing is ever
// superseded. Last, the image is ended as the options ask: unpadded, padded, with an end marker, or as a whole partition.
import { FlashfsError } from '../../../../base/errors.js';
import { alignUp, formatSize, plural, sizeArgument } from '../../../../base/numbers.js';
import { onThisThread } from '../../../../codecs/compression/batch.js';
import type { Flash } from '../../../../mtd/chip/flash.js';
import type { NandFlash } from '../../../../mtd/chip/nand.js';
import type { NorFlash } from '../../../../mtd/chip/nor.js';
import type { Build, BuildContext } from '../../../../vfs/contract/format.js';
import { atPath } from '../../../../vfs/contract/limits.js';
import { asNarrowMiss } from '../../../../vfs/contract/narrow-miss.js';
import { blocksIn, tooLarge } from '../../../../vfs/contract/options.js';
import { sortedChildren, type TreeNode, walkTree } from '../../../../vfs/tree/tree.js';
import { risksOfRebuilding } from '../../inspect/rebuild.js';
import { END_MARKER, MIN_BLOCKS, ROOT_INO, SUMMARY_RECORD, XSEQNO_STEP } from '../../layout.js';
import type { Block } from '../../structures/block.js';
import type { Compressor, Payload } from '../../structures/compression.js';
import {
  dtypeOf,
  encodeDirent,
  encodeInode,
  encodeXattr,
  encodeXref,
  holePayload,
  specialPayload,
  stateOf,
} from '../../structures/encode.js';
import { deviceOf, type Jffs2Geometry, knowsEraseSize } from '../../structures/geometry.js';
import { sharingKey, toStored } from '../../structures/xattr.js';
import { Jffs2Volume } from '../../volume.js';
import { writeEndMarker } from '../end-marker.js';
import { writeReserve } from '../gc/reserves.js';
import { Log } from '../log.js';
import { Pool } from '../pool.js';
import { fitLongestPayload, fitPayload } from '../split.js';
import { planCompressor } from './compressor.js';
import { type BuildOptions, planNodes } from './options.js';
import { planGeometry } from './plan.js';
import { ReadAhead } from './read-ahead.js';

/** A build forgets the nodes of a full block, to save memory. A clean marker and one node still show that it is in use. */
const ITEMS_KEPT_PER_BLOCK = 2;

class TreeWriter {
  /** How a page is split at a block's end. */
  private readonly split: typeof fitPayload;
  private readonly log: Log;
  private readonly geometry: Jffs2Geometry;
  private readonly compress: Compressor;
  private readonly inos = new Map<TreeNode, number>();
  private readonly xids = new Map<string, number>();
  private readonly readAhead: ReadAhead;
  /** When the build will be appended to another image: the highest inode number, xid or version which that one uses. */
  private readonly appendAfter?: number;
  private xseqno: number;

  constructor(
    log: Log,
    geometry: Jffs2Geometry,
    compress: Compressor,
    readAhead: ReadAhead,
    split: typeof fitPayload,
    appendAfter?: number,
  ) {
    this.readAhead = readAhead;
    this.split = split;
    this.appendAfter = appendAfter;
    this.xseqno = alignUp(appendAfter ?? 0, XSEQNO_STEP);
    this.log = log;
    this.geometry = geometry;
    this.compress = compress;
  }

  write(root: TreeNode): void {
    const written = new Set<TreeNode>();
    for (const { path, node } of walkTree(root)) {
      if (written.has(node)) continue;
      written.add(node);
      atPath(path, () => {
        // An appended build shares the other image's root. It writes no inode for it, only entries with higher versions.
        const version =
          node === root && this.appendAfter !== undefined ? this.appendAfter : this.writeInode(node);
        this.writeXattrs(node);
        this.writeEntries(node, version);
      });
    }
  }

  private inoOf(node: TreeNode): number {
    const skipped = this.inos.size === 0 ? 0 : (this.appendAfter ?? 0);
    const ino = this.inos.get(node) ?? ROOT_INO + skipped + this.inos.size;
    this.inos.set(node, ino);
    return ino;
  }

  /** Every node states the final size, so a reader can tell when some are missing. Returns the last version. */
  private writeInode(node: TreeNode): number {
    const { log, compress } = this;
    const { endian } = this.geometry;
    const ino = this.inoOf(node);
    const state = stateOf(node, node.size);
    let version = 0;
    let start = 0;
    const append = (payload: Payload): void => {
      log.append(encodeInode({ ino, version: ++version, start }, state, payload, endian));
      start += payload.dsize;
    };
    for (const piece of node.size > 0 ? this.readAhead.ofNextFile() : []) {
      const { offset, bytes } = piece;
      if (offset > start) append(holePayload(offset - start));
      while (start < offset + bytes.length) {
        const rest = start === offset ? bytes : bytes.subarray(start - offset);
        const whole = start === offset ? piece.whole : compress(rest);
        const fit = (): Payload | undefined =>
          this.split(rest, whole, log.room(SUMMARY_RECORD.inode.size), compress);
        let payload = fit();
        while (!payload) {
          log.advance();
          payload = fit();
        }
        append(payload);
      }
    }
    if (start < node.size) append(holePayload(node.size - start));
    if (version === 0) append(specialPayload(node, endian));
    return version;
  }

  private writeXattrs(node: TreeNode): void {
    const { endian } = this.geometry;
    for (const name of [...node.xattrs.keys()].sort()) {
      const stored = toStored(name, node.xattrs.get(name) as Uint8Array, endian);
      const key = sharingKey(stored);
      let xid = this.xids.get(key);
      if (xid === undefined) {
        xid = (this.appendAfter ?? 0) + this.xids.size + 1;
        this.xids.set(key, xid);
        this.log.append(encodeXattr(xid, stored, endian));
      }
      this.xseqno += XSEQNO_STEP;
      this.log.append(encodeXref(this.inoOf(node), xid, this.xseqno, endian));
    }
  }

  /** Entries come before their inodes, so a cut-off image shows what it lacks. They carry the directory's own time. */
  private writeEntries(directory: TreeNode, lastVersion: number): void {
    const pino = this.inoOf(directory);
    const mctime = directory.mtime;
    sortedChildren(directory).forEach(([name, child], index) => {
      const target = { ino: this.inoOf(child), dtype: dtypeOf(child.type) };
      const version = lastVersion + 1 + index;
      this.log.append(encodeDirent({ pino, version, mctime, name, ...target }, this.geometry.endian));
    });
  }
}

/** `following` is how many bytes after the last block must fit too. */
function requireFit(last: Block, blockCount: number, following: number): void {
  const size = blockCount * last.size;
  const used = last.start + last.end + following;
  if (used > size) throw asNarrowMiss(tooLarge(used, size, alignUp(used, last.size)), used, size);
  if (blockCount < MIN_BLOCKS) {
    const needed = sizeArgument(MIN_BLOCKS * last.size);
    const message = `Linux mounts JFFS2 only on ${MIN_BLOCKS} erase blocks or more`;
    throw new FlashfsError('usage', `${message}; give --size ${needed} or more, or a smaller --erase-size`);
  }
}

/** A clean marker vouches for a whole block, so with markers the padding goes on to the block's end. */
function pad(flash: Flash, pool: Pool, geometry: Jffs2Geometry, last: Block, size: number): void {
  const used = last.start + last.end;
  if (size > 0 && used > size) {
    const excess = `${used - size} bytes (${formatSize(used - size)})`;
    const message = `the content is ${excess} too large to pad to ${size} bytes; it needs ${used}`;
    throw asNarrowMiss(new FlashfsError('no-space', message), used, size);
  }
  if (size > 0 && (geometry.markerSize === 0 || !knowsEraseSize(geometry))) flash.padTo(size);
  else pool.resize(Math.ceil((size || used) / geometry.eraseSize));
}

export function build(
  tree: TreeNode,
  options: BuildOptions,
  context: BuildContext,
): Build<NorFlash | NandFlash> {
  const geometry = planGeometry(options);
  return { device: deviceOf(geometry), write: (flash) => fill(flash, geometry, tree, options, context) };
}

function fill(
  flash: Flash,
  geometry: Jffs2Geometry,
  tree: TreeNode,
  options: BuildOptions,
  context: BuildContext,
): void {
  if (options.endMarker && !knowsEraseSize(geometry) && !options.padTo)
    throw new FlashfsError('usage', 'the end marker must start an erase block; give --erase-size');
  const compressionMode = options.compressionMode ?? (context.packsTightly ? 'size' : undefined);
  const compression = planCompressor({ ...options, compressionMode }, context.zlib);
  const blockCount = options.size === undefined ? undefined : blocksIn(options.size, geometry.eraseSize);
  // Packing tightly is a second attempt, and the first has already given these warnings.
  if (context.like instanceof Jffs2Volume && !context.packsTightly)
    for (const risk of risksOfRebuilding(context.like.mounted.model, tree)) context.report(risk);
  for (const bad of options.badBlocks ?? []) {
    if (blockCount === undefined || bad >= blockCount) {
      throw new FlashfsError('usage', `bad block ${bad} needs a --size that includes it`);
    }
    flash.growTo(blockCount);
    flash.markBad(bad);
  }

  // The device grows past --size, so that the error can say exactly how much is missing.
  const pool = new Pool(flash, geometry, [], true);
  const onClosed = (block: Block): void => {
    block.items.length = Math.min(block.items.length, ITEMS_KEPT_PER_BLOCK);
  };
  const log = new Log(flash, geometry, pool, { summaries: options.summary ?? false, onClosed });
  // Open a block now, so that there is a last block even if no node is written.
  log.advance();
  const files = new Set(Array.from(walkTree(tree), ({ node }) => node).filter(({ size }) => size > 0));
  const readAhead = new ReadAhead(files, planNodes(options), compression, context.batch ?? onThisThread);
  try {
    const split = context.packsTightly ? fitLongestPayload : fitPayload;
    new TreeWriter(log, geometry, compression.compress, readAhead, split, options.appendAfter).write(tree);
  } finally {
    readAhead.close();
  }
  const last = log.current as Block;
  log.flush();
  endImage(flash, pool, geometry, last, options, context);
}

/** Gives the image the length that the options ask for. `last` is the block with the last node. */
function endImage(
  flash: Flash,
  pool: Pool,
  geometry: Jffs2Geometry,
  last: Block,
  options: BuildOptions,
  context: BuildContext,
): void {
  if (options.size === undefined) {
    if (options.padTo === undefined && !options.endMarker) pool.keepUnpadded();
    else pad(flash, pool, geometry, last, options.padTo ?? 0);
    if (options.endMarker) writeEndMarker(flash, alignUp(flash.storedSize, geometry.blockSize));
    return;
  }
  const blockCount = options.size / geometry.eraseSize;
  if (options.endMarker) {
    const markerAt = alignUp(last.start + last.end, geometry.eraseSize);
    requireFit(last, blockCount, markerAt + END_MARKER.length - (last.start + last.end));
    writeEndMarker(flash, markerAt);
    flash.padTo(blockCount * geometry.eraseSize);
    return;
  }
  requireFit(last, blockCount, 0);
  pool.resize(blockCount);
  const reserve = writeReserve(blockCount, geometry.eraseSize);
  if (pool.count <= reserve) {
    const message = `only ${plural(pool.count, 'erase block')} will be free, and Linux needs more than ${reserve} to keep writing`;
    context.report({ code: 'low-reserve', severity: 'warning', message });
  }
}
