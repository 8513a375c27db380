import type { Range } from '../base/numbers.js';
import { volumeWith } from '../vfs/contract/capabilities.js';
import type { Volume } from '../vfs/contract/volume.js';
import { textAndHex } from '../vfs/tree/entry.js';
import { walkVolume } from '../vfs/tree/walk.js';
import type { FlipMap } from './nand/flips.js';

/** What one block holds, in data bytes. */
export interface MappedBlock {
  live: number;
  dirty: number;
  free: number;
  bad: number;
  /** In the format's own words. */
  state: string;
  /** 0 for the newest, and one more for each earlier time of writing; null if that is unknown. */
  age: number | null;
  /** In UBI: how often it has been erased, and the LEB of the mapped file system that it holds. */
  eraseCount?: number;
  leb?: number;
}

export interface MappedFile {
  path: string;
  pathHex?: string;
  size: number;
  /** Those that hold its data. */
  blocks: Range[];
}

/** Ranges count blocks, and their ends are exclusive. */
export interface BlockMap {
  format: string;
  /** The name of the UBI volume that the file system lies in. The blocks are then those of the whole UBI. */
  volume?: string;
  /** Where the first block lies in the image. */
  offset: number;
  /** What a block is called in this format. */
  unit: string;
  /** How far apart blocks are in the image, OOB bytes counted. */
  stride: number;
  blocks: MappedBlock[];
  /** The parts that the format divides its device into. */
  areas: { name: string; blocks: Range[] }[];
  /** Largest first. */
  files: MappedFile[];
  /** Only for NAND pages that have a code. */
  flips?: FlipMap;
}

function blocksOf(spans: Range[], stride: number, count: number): Range[] {
  const merged: Range[] = [];
  for (const span of spans.sort((a, b) => a.start - b.start)) {
    const start = Math.floor(span.start / stride);
    const end = Math.min(count, Math.ceil(span.end / stride));
    const last = merged.at(-1);
    if (last && start <= last.end) last.end = Math.max(last.end, end);
    else if (start < end) merged.push({ start, end });
  }
  return merged;
}

export function mapOf(volume: Volume, format: string, base: number): BlockMap {
  const { unit, stride, blocks, areas } = volumeWith(volume, 'usage').usage();
  const files = [] as MappedFile[];
  const seen = new Set<number>();
  const newest = new Map<number, number>();
  for (const { path, stat } of walkVolume(volume)) {
    if (stat.type !== 'file' || seen.has(stat.ino)) continue;
    seen.add(stat.ino);
    const spans = [...volumeWith(volume, 'mapFile').mapFile(stat.ino)].flatMap(
      ({ kind, offset, start, end }) => {
        const length = kind === 'blocks' || kind === 'unwritten' ? end - start : 1;
        return offset === undefined ? [] : { start: offset, end: offset + length };
      },
    );
    const own = blocksOf(spans, stride, blocks.length);
    files.push({ ...textAndHex('path', path), size: stat.size, blocks: own });
    for (const { start, end } of own)
      for (let block = start; block < end; block++)
        newest.set(block, Math.max(newest.get(block) ?? stat.ctime, stat.ctime));
  }
  // Where the format does not order its blocks, the files in them do.
  const isStamped = blocks.some(({ stamp }) => stamp !== undefined);
  const stamps = blocks.map(({ stamp }, index) => (isStamped ? stamp : newest.get(index)));
  const ranks = new Map(
    [...new Set(stamps.filter((stamp) => stamp !== undefined))]
      .sort((a, b) => b - a)
      .map((stamp, rank) => [stamp, rank]),
  );
  const names = [...new Set(areas.map(({ name }) => name))];
  return {
    format,
    offset: base,
    unit,
    stride,
    blocks: blocks.map(({ stamp: _, ...use }, index) => ({
      ...use,
      age: ranks.get(stamps[index] as number) ?? null,
    })),
    areas: names.map((name) => ({
      name,
      blocks: blocksOf(
        areas.filter((area) => area.name === name),
        stride,
        blocks.length,
      ),
    })),
    files: files.sort((a, b) => b.size - a.size),
  };
}
