// The page's requests to compare two dumps, and two contents line by line.
import { diffArrays } from 'diff';
import { sameBytes } from '../../base/bytes.js';
import { compare, type Difference } from '../../engine/diff.js';
import type { Finding } from '../../engine/exports.js';
import type { Source } from '../../engine/open/sources.js';
import { portablePlatform } from '../../engine/platform.js';
import type { OptionValues } from '../../vfs/contract/options.js';
import { hexLine, hexLineCount, linesOf, textOf } from '../pages/content.js';
import { blobReader } from './blobs.js';
import { optionsOf } from './dumps.js';
import { preview } from './files.js';
import type { ContentId, Dump, LinePair, Where } from './protocol.js';

/** Finding the fewest changes takes quadratic time. After this long, all lines count as changed. */
const PATIENCE_MS = 3000;
const MOST_PAIRS = 100_000;

export interface LocatedDifference extends Difference {
  /** For a file: its file system in each dump, or undefined for an archive. */
  origins?: ({ offset: number; volume?: string } | undefined)[];
}

function originOf(sides: Source[]): Pick<LocatedDifference, 'origins'> {
  return {
    origins: sides.map(
      ({ image }) => image && { offset: image.located.offset, volume: image.located.volume?.name },
    ),
  };
}

/** As `diff`. The first dump's options apply to both, and so does `selector`, which may choose one file system. */
export function differences(
  a: Dump,
  b: Dump,
  selector?: OptionValues,
): Promise<{ differences: LocatedDifference[]; findings: Finding[] }> {
  const options = { ...optionsOf(a), ...selector };
  return compare(portablePlatform, blobReader(a.content), blobReader(b.content), options, originOf);
}

function* textPairs(left: string[], right: string[]): Generator<LinePair> {
  const runs = diffArrays(left, right, { timeout: PATIENCE_MS }) ?? [
    { added: false, removed: true, count: left.length },
    { added: true, removed: false, count: right.length },
  ];
  const done = { left: 0, right: 0 };
  const nextLeft = (): LinePair['left'] => ({ text: left[done.left], number: ++done.left });
  const nextRight = (): LinePair['right'] => ({ text: right[done.right], number: ++done.right });
  for (let index = 0; index < runs.length; index++) {
    const { added, removed, count } = runs[index];
    const leftCount = added ? 0 : count;
    let rightCount = removed ? 0 : count;
    // Lines that replace others stand beside them.
    if (removed && runs[index + 1]?.added) rightCount = runs[++index].count;
    for (let line = 0; line < Math.max(leftCount, rightCount); line++)
      yield {
        left: line < leftCount ? nextLeft() : undefined,
        right: line < rightCount ? nextRight() : undefined,
        isChanged: added || removed,
      };
  }
}

const BYTES_IN_LINE = 8;

/** Only the lines that differ. */
function* hexPairs(left: Uint8Array, right: Uint8Array): Generator<LinePair> {
  const count = hexLineCount(Math.max(left.length, right.length), BYTES_IN_LINE);
  for (let line = 0; line < count; line++) {
    const start = line * BYTES_IN_LINE;
    if (sameBytes(left.subarray(start, start + BYTES_IN_LINE), right.subarray(start, start + BYTES_IN_LINE)))
      continue;
    const sideOf = (bytes: Uint8Array): LinePair['left'] =>
      start < bytes.length ? { text: hexLine(bytes, line, BYTES_IN_LINE) } : undefined;
    yield { left: sideOf(left), right: sideOf(right), isChanged: true };
  }
}

export interface SideBySide {
  pairs: LinePair[];
  isText: boolean;
  isSame: boolean;
  /** False if only the start of the files was compared. */
  isWhole: boolean;
  findings: Finding[];
}

export type Side = { where: Where; id: ContentId };

export async function sideBySide(a: Side, b: Side): Promise<SideBySide> {
  const left = await preview(a.where, a.id);
  const right = await preview(b.where, b.id);
  const leftText = textOf(left);
  const rightText = textOf(right);
  const isText = leftText !== undefined && rightText !== undefined;
  const pairs: LinePair[] = [];
  for (const pair of isText
    ? textPairs(linesOf(leftText), linesOf(rightText))
    : hexPairs(left.bytes, right.bytes))
    if (pairs.push(pair) === MOST_PAIRS) break;
  const isWhole = left.isWhole && right.isWhole && pairs.length < MOST_PAIRS;
  const isSame = isWhole && sameBytes(left.bytes, right.bytes);
  return { pairs, isText, isSame, isWhole, findings: [...left.findings, ...right.findings] };
}
