// Fills a new image through the same log and encoders as an edit, without keeping a model of it.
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
import { END_MARKER, MIN_BLOCKS, ROOT_INO, SUMMARY_RECORD } from '../../layout.js';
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

class TreeWriter {
  /** How a page is split at a block's end. */
  split = fitPayload;
  private readonly log: Log;
  private readonly geometry: Jffs2Geometry;
  private readonly compress: Compressor;
  private readonly inos = new Map<TreeNode, number>();
  private readonly xids = new Map<string, number>();
  private readonly pieces: ReadAhead;
  /** In a tail for another image, the highest number of any kind that is taken. */
  private readonly taken?: number;
  private xseqno: number;

  constructor(
    log: Log,
    geometry: Jffs2Geometry,
    compress: Compressor,
    pieces: ReadAhead,
    options: BuildOptions,
  ) {
    this.pieces = pieces;
    this.taken = options.appendAfter;
    this.xseqno = alignUp(this.taken ?? 0, 2);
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
        // The root of a tail is the other image's, whose entries the new ones must outrank.
        const version = node === root && this.taken !== undefined ? this.taken : this.writeInode(node);
        this.writeXattrs(node);
        this.writeEntries(node, version);
      });
    }
  }

  private inoOf(node: TreeNode): number {
    const skipped = this.inos.size === 0 ? 0 : (this.taken ?? 0);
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
    for (const piece of node.size > 0 ? this.pieces.ofNextFile() : []) {
      const { offset, bytes } = piece;
      if (offset > start) append(holePayload(offset - start));
      while (start < offset + bytes.length) {
        const rest = start === offset ? bytes : bytes.subarray(start - offset);
        const whole = start === offset ? piece.whole : compress(rest);
        const fit = (): Payload | undefined =>
          this.split(rest, whole, log.room(SUMMARY_RECORD.inode.size), compress);
        let payload = fit();
        for (; !payload; payload = fit()) log.advance();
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
        xid = (this.taken ?? 0) + this.xids.size + 1;
        this.xids.set(key, xid);
        this.log.append(encodeXattr(xid, stored, endian));
      }
      this.xseqno += 2;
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
  // A tight build is the second, and the first has warned.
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
    block.items.length = Math.min(block.items.length, 2);
  };
  const log = new Log(flash, geometry, pool, { summaries: options.summary ?? false, onClosed });
  // Even a tail without entries has a last block.
  log.advance();
  const files = new Set(Array.from(walkTree(tree), ({ node }) => node).filter(({ size }) => size > 0));
  const pieces = new ReadAhead(files, planNodes(options), compression, context.batch ?? onThisThread);
  try {
    const writer = new TreeWriter(log, geometry, compression.compress, pieces, options);
    if (context.packsTightly) writer.split = fitLongestPayload;
    writer.write(tree);
  } finally {
    pieces.close();
  }
  const last = log.current as Block;
  log.flush();
  if (blockCount === undefined) {
    if (options.padTo === undefined && !options.endMarker) pool.keepUnpadded();
    else pad(flash, pool, geometry, last, options.padTo ?? 0);
    if (options.endMarker) writeEndMarker(flash, alignUp(flash.storedSize, geometry.blockSize));
    return;
  }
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
