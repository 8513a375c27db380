// A run is nodes that directly follow each other on flash. It is read, handed to a thread and decompressed as one
// piece, since doing each of those for a single node costs a good part of decompressing it.
import { allocate, copyOf, type Endian } from '../../../base/bytes.js';
import { FlashfsError } from '../../../base/errors.js';
import { KIB } from '../../../base/numbers.js';
import type { Codec } from '../../../codecs/compression/codec.js';
import { type KernelDecoder, kernelDecoder } from '../../../codecs/kernels/decoder.js';
import { COMPRESSION, HEADER, INODE, NODE_TYPE } from '../layout.js';
import { codecFor, decompress } from './compression.js';
import { type DirentNode, type InodeNode, padded } from './nodes.js';

/** The most bytes that a run unpacks to. */
export const MAX_RUN_DATA: number = 256 * KIB;

export interface NodeRun {
  nodes: (InodeNode | DirentNode)[];
  /** Where it lies on the device. */
  offset: number;
  length: number;
  /** What it unpacks to. */
  size: number;
}

/** A run that begins with the node, if that is compressed. Data that needs no work is not worth a thread. */
export function startRun(node: InodeNode): NodeRun | undefined {
  const { offset, length, dsize, compr } = node;
  return dsize <= MAX_RUN_DATA && codecFor(compr)
    ? { nodes: [node], offset, length, size: dsize }
    : undefined;
}

/** False if the node does not follow the run, or does not fit in it. An entry adds no data. */
export function extendRun(run: NodeRun, node: InodeNode | DirentNode): boolean {
  const size = node.kind === 'inode' ? run.size + node.dsize : run.size;
  if (node.offset !== run.offset + padded(run.length) || size > MAX_RUN_DATA) return false;
  if (node.kind === 'inode' && node.compr !== COMPRESSION.none && !codecFor(node.compr)) return false;
  run.nodes.push(node);
  run.length = node.offset + node.length - run.offset;
  run.size = size;
  return true;
}

/** Node by node, for any compression. */
export function plainUnpackRun(run: Uint8Array, size: number, endian: Endian): Uint8Array {
  const output = allocate(size);
  let written = 0;
  let at = 0;
  while (at < run.length) {
    const { type, totlen } = HEADER.read(run, endian, at);
    if (totlen < HEADER.size) break;
    if (type === NODE_TYPE.inode) {
      const { compr, csize, dsize } = INODE.read(run, endian, at);
      if (written + dsize > size) break;
      const stored = run.subarray(at + INODE.size, at + INODE.size + csize);
      output.set(decompress(compr, stored, dsize, true), written);
      written += dsize;
    }
    at += padded(totlen);
  }
  if (at < run.length || written < size)
    throw new FlashfsError('corrupt', 'the nodes are not those that the scan found');
  return output;
}

export const unpackRunByKernel: KernelDecoder = kernelDecoder('jffs2-run');

/** Unpacks a run, whose checksums the scan has verified, to the data of all its nodes. It cannot compress. */
export function nodeRunCodec(endian: Endian): Codec {
  return {
    recipe: { name: 'jffs2-run', endian },
    compress: () => undefined,
    decompress(run, size, borrows) {
      const output = unpackRunByKernel(run, size);
      if (output?.length !== size) return plainUnpackRun(run, size, endian);
      return borrows ? output : copyOf(output);
    },
    verify(run, size) {
      if (unpackRunByKernel(run, size, false)?.length !== size) plainUnpackRun(run, size, endian);
    },
  };
}
