// A redundant environment has two copies. U-Boot reads the current one and saves to the other, so that a power cut
// leaves one of them whole. A flag in each tells which is current, by one of two schemes:
//
// - On NOR flash, the new copy is marked active (1), and then the old one obsolete (0).
// - Elsewhere the flag is a counter: the new copy gets the old one's plus 1, and 0 follows 255.
//
// Nothing says which scheme a board uses. Flags above 1 can only be counters. For the rest we write 1 and 0, which both
// schemes read alike.
import { MIB } from '../../base/numbers.js';
import type { ByteSource } from '../store/source.js';
import type { EnvironmentCopy } from './environment.js';
import { ENV_FLAG } from './layout.js';
import { readVariables } from './variables.js';

export interface StoredEnvironment {
  /** What U-Boot would read. */
  current: EnvironmentCopy;
  /** The older copy of a redundant environment, if it is there. Its CRC may be bad. */
  other?: EnvironmentCopy;
}

/** Two copies with no more than this between them are a pair, whatever they hold. */
const NEAR = MIB;

function ordered(first: EnvironmentCopy, second: EnvironmentCopy): StoredEnvironment {
  const a = first.flag ?? 0;
  const b = second.flag ?? 0;
  const hasWrapped = Math.min(a, b) === 0 && Math.max(a, b) === ENV_FLAG.last;
  const isSecondNewer = hasWrapped ? b === 0 : b > a;
  return isSecondNewer ? { current: second, other: first } : { current: first, other: second };
}

function areRelated(source: ByteSource, first: EnvironmentCopy, second: EnvironmentCopy): boolean {
  if (Math.abs(second.offset - first.offset) <= first.size + NEAR) return true;
  const inFirst = readVariables(source.read(first.offset, first.size), first);
  const inSecond = readVariables(source.read(second.offset, second.size), second);
  return [...inFirst.keys()].some((name) => inSecond.has(name));
}

/** Pairs the copies that belong together. If more than two could, none is paired. `areNear` overrules their offsets. */
export function pairCopies(
  source: ByteSource,
  copies: readonly EnvironmentCopy[],
  { areNear = false } = {},
): StoredEnvironment[] {
  const mayPair = (a: EnvironmentCopy, b: EnvironmentCopy): boolean => areNear || areRelated(source, a, b);
  const flagged = copies.filter(({ flag }) => flag !== undefined);
  const damaged = flagged.filter(({ endian }) => !endian);
  const pairs: StoredEnvironment[] = [];
  for (const copy of flagged.filter(({ endian }) => endian)) {
    const alike = flagged.filter(({ size, endian }) => size === copy.size && endian === copy.endian);
    if (alike.length === 2 && alike[0] === copy && mayPair(copy, alike[1]))
      pairs.push(ordered(copy, alike[1]));
    if (alike.length === 1 && damaged.length === 1 && mayPair(copy, damaged[0]))
      pairs.push({ current: copy, other: damaged[0] });
  }
  const paired = new Set(pairs.flatMap(({ current, other }) => [current, other]));
  const lone = copies.filter((copy) => !paired.has(copy)).map((current) => ({ current }));
  return [...pairs, ...lone].sort((a, b) => a.current.offset - b.current.offset);
}

/** The flags after a save: of the copy that is written, and of the one that was current. */
export function flagsAfterSave(current: number, other: number): { written: number; old: number } {
  if (Math.max(current, other) <= ENV_FLAG.active)
    return { written: ENV_FLAG.active, old: ENV_FLAG.obsolete };
  return { written: current === ENV_FLAG.last ? 0 : current + 1, old: current };
}
