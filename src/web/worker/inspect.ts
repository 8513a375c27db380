// The page's requests about the flash itself: the chip, its blocks and their health.
import { FlashfsError } from '../../base/errors.js';
import type { Range } from '../../base/numbers.js';
import type { PartitionCheck } from '../../engine/exports.js';
import { FORMATS } from '../../engine/registry.js';
import { legendOf, structureDetails } from '../../engine/text/structures.js';
import { failureOf } from '../../engine/whole/surveyed.js';
import type { MapData } from '../pages/data.js';
import { mapData } from '../pages/map.js';
import { imageAt, openDump } from './dumps.js';
import type { Dump, Overview, Where } from './protocol.js';

const MOST_STRUCTURES = 5000;

export const formats = (): string[] => FORMATS.map(({ name }) => name);

export async function overview(dump: Dump): Promise<Overview> {
  return (await openDump(dump)).overview;
}

const verdicts = new WeakMap<object, PartitionCheck[]>();

/** As `fsck`. */
export async function check(dump: Dump): Promise<PartitionCheck[]> {
  const open = await openDump(dump);
  const checkEach = (): PartitionCheck[] =>
    open.overview.places.map(({ partition, volume, offset, format, problem = '' }, index) => {
      const unchecked = failureOf(new FlashfsError('corrupt', problem), 'unchecked', offset);
      return { partition, volume, offset, format, findings: open.images[index]?.check() ?? [unchecked] };
    });
  const checks = verdicts.get(open) ?? (await open.chip?.check()) ?? checkEach();
  verdicts.set(open, checks);
  return checks;
}

export async function map(where: Where): Promise<MapData> {
  const image = await imageAt(where);
  return mapData(image.map(), image.check());
}

export interface StructureRow {
  offset: number;
  kind: string;
  state: string;
  isLive: boolean;
  isBad: boolean;
  details: string;
  path?: string;
  pathHex?: string;
}

/** The structures that start in this span of the image. `block` is its number, if `dump` counts the same blocks. */
export async function structures(
  where: Where,
  { start, end }: Range,
  block?: number,
): Promise<{ rows: StructureRow[]; isWhole: boolean }> {
  const image = await imageAt(where);
  const legend = legendOf(image.format);
  const rows: StructureRow[] = [];
  for (const structure of image.dump({ block })) {
    const { offset, kind, state, live, checksums, path, pathHex } = structure;
    if (offset < start || offset >= end) continue;
    if (rows.length === MOST_STRUCTURES) return { rows, isWhole: false };
    const details = structureDetails({ ...structure, path: undefined }, legend, false).join(' ');
    const isBad = Object.values(checksums).includes(false);
    rows.push({ offset, kind, state, isLive: live, isBad, details, path, pathHex });
  }
  return { rows: rows.sort((a, b) => a.offset - b.offset), isWhole: true };
}
