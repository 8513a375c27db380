// A run is compressed inode nodes that directly follow each other on flash. It is read, handed to a thread and
// decompressed as one piece, since doing each of those for a single node costs a good part of decompressing it.
import { allocate, type Endian } from '../../../base/bytes.js';
import { FlashfsError } from '../../../base/errors.js';
import { KIB } from '../../../base/numbers.js';
import type { Codec } from '../../../codecs/compression/codec.js';
import { readU32 } from '../../../codecs/structs/struct.js';
import { HEADER, INODE } from '../layout.js';
import { decompress } from './compression.js';
import { type InodeNode, padded } from './nodes.js';

/** The most bytes that a run of several nodes unpacks to. */
export const MAX_RUN_DATA: number = 128 * KIB;

const TOTLEN = HEADER.fields.totlen;
const { csize: CSIZE, dsize: DSIZE, compr: COMPR } = INODE.fields;

export interface NodeRun {
  nodes: InodeNode[];
  /** Where it lies on the device. */
  offset: number;
  length: number;
  /** What it unpacks to. */
  size: number;
}

/** Adds the node to the last run if it can continue that, and otherwise as a new one. */
export function addToRuns(runs: NodeRun[], node: InodeNode, mayContinue: boolean): void {
  const { offset, length, dsize } = node;
  const run = mayContinue ? runs.at(-1) : undefined;
  if (run && offset === run.offset + padded(run.length) && run.size + dsize <= MAX_RUN_DATA) {
    run.nodes.push(node);
    run.length = offset + length - run.offset;
    run.size += dsize;
  } else runs.push({ nodes: [node], offset, length, size: dsize });
}

let scratch: Uint8Array | undefined;

function decompressRun(run: Uint8Array, output: Uint8Array, endian: Endian): Uint8Array {
  let written = 0;
  let at = 0;
  while (at + INODE.size <= run.length) {
    const length = readU32(run, at + TOTLEN.offset, endian);
    const dsize = readU32(run, at + DSIZE.offset, endian);
    if (length < INODE.size || written + dsize > output.length) break;
    const data = at + INODE.size;
    const stored = run.subarray(data, data + readU32(run, at + CSIZE.offset, endian));
    output.set(decompress(run[at + COMPR.offset], stored, dsize, true), written);
    written += dsize;
    at += padded(length);
  }
  if (at < run.length || written < output.length)
    throw new FlashfsError('corrupt', 'the nodes are not those that the scan found');
  return output;
}

/** Unpacks a run, whose checksums the scan has verified, to the data of all its nodes. It cannot compress. */
export function nodeRunCodec(endian: Endian): Codec {
  return {
    recipe: { name: 'jffs2-run', endian },
    compress: () => undefined,
    decompress(run, size, borrows) {
      if (!borrows || size > MAX_RUN_DATA) return decompressRun(run, allocate(size), endian);
      scratch ??= new Uint8Array(MAX_RUN_DATA);
      return decompressRun(run, scratch.subarray(0, size), endian);
    },
  };
}
