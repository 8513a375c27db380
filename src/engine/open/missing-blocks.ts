// A wrapper may lack parts of its image: a sparse file skips blocks, and a console log loses lines. Those parts read as
// blank, and a format without checksums would pass that on as a file's content. So files are compared with the gaps.
import { FlashfsError, hasCode, unlessCorrupt } from '../../base/errors.js';
import { ExtentMap, mergeRanges } from '../../base/extent-map.js';
import { printable } from '../../base/names.js';
import { hex, plural, type Range, sum } from '../../base/numbers.js';
import type { Partition } from '../../mtd/partition/partition.js';
import type { Missing, OpenWrapper } from '../../mtd/wrappers/wrapper.js';
import { checkVolume } from '../../vfs/contract/capabilities.js';
import type { Finding } from '../../vfs/contract/finding.js';
import type { Volume } from '../../vfs/contract/volume.js';
import { pathsByInode } from '../../vfs/tree/walk.js';
import { endOf, type Span } from '../chip/dump.js';
import type { Located } from './detect.js';
import { overriding } from './overriding.js';

const CODE = 'blocks-missing';

interface Place {
  located: Located;
  partition: Partition;
}

const isError = ({ severity }: Finding): boolean => severity === 'error';
const sizeOf = (ranges: Iterable<Range>): number => sum(ranges, ({ start, end }) => end - start);

const likelyCause = ({ holder, advice }: Missing): string =>
  `${holder} leaves out some blocks, which may be the cause of the damage; ${advice}`;

/** What the innermost contents lack. */
function missingIn(wrappers: readonly OpenWrapper[]): Missing | undefined {
  return wrappers.findLast(({ keepsOffsets }) => !keepsOffsets)?.missing;
}

/** Finds the files that have bytes in the gaps. Each is looked at once, and only when it is used. */
class GapCheck {
  private readonly volume: Volume;
  private readonly gaps: ExtentMap<true>;
  private readonly missing: Missing;
  private readonly seen = new Set<number>();
  private readonly lost = new Map<number, Range[]>();

  constructor(volume: Volume, gaps: ExtentMap<true>, missing: Missing) {
    this.volume = volume;
    this.gaps = gaps;
    this.missing = missing;
  }

  visit(ino: number): void {
    if (this.seen.has(ino)) return;
    this.seen.add(ino);
    const ranges: Range[] = [];
    unlessCorrupt(() => {
      for (const { kind, offset, start, end } of this.volume.mapFile?.(ino) ?? []) {
        if (offset === undefined || kind === 'unwritten') continue;
        // Other kinds, such as a compressed cluster, tell only where they start. Their decoder notices the rest.
        const isPlain = kind === 'blocks';
        for (const gap of this.gaps.within(offset, offset + (isPlain ? end - start : 1)))
          ranges.push(
            isPlain ? { start: start + gap.start - offset, end: start + gap.end - offset } : { start, end },
          );
      }
    });
    if (ranges.length > 0) this.lost.set(ino, mergeRanges(ranges));
  }

  visitAll(): void {
    for (const ino of pathsByInode(this.volume).keys()) this.visit(ino);
  }

  /** `others` are the format's own findings. An error among them may well come from metadata that lies in a gap. */
  added(others: Finding[]): Finding[] {
    const { holder, advice } = this.missing;
    const paths = this.lost.size > 0 ? pathsByInode(this.volume) : undefined;
    const findings = Array.from(this.lost, ([ino, ranges]): Finding => {
      const message = `${holder} lacks ${plural(sizeOf(ranges), 'byte')} of it; ${advice}`;
      return { code: CODE, severity: 'error', message, paths: paths?.get(ino), ranges };
    });
    if (findings.length === 0 && others.some(isError)) {
      findings.push({ code: CODE, severity: 'note', message: likelyCause(this.missing) });
    }
    return [...others, ...findings];
  }
}

/** A repair would take the gaps for damage, and make the loss permanent. */
function refusingEdits(volume: Volume, findLoss: () => Finding | undefined): Volume['edit'] {
  const edit = volume.edit?.bind(volume);
  if (!edit) return undefined;
  return (options) => {
    const loss = findLoss();
    if (!loss) return edit(options);
    const path = loss.paths ? `${printable(loss.paths[0])}: ` : '';
    throw new FlashfsError(
      'corrupt',
      `the image is incomplete, so it cannot be changed: ${path}${loss.message}`,
    );
  };
}

/** The spans as offsets in the file system, which may lie in several extents of the image. */
function gapsIn({ offset, size, extents }: Partition, spans: readonly Range[]): ExtentMap<true> {
  const gaps = new ExtentMap<true>();
  let position = 0;
  for (const extent of extents ?? [{ offset, size }]) {
    const length = Math.min(extent.size, size - position);
    const base = extent.offset;
    if (base !== undefined) {
      for (const { start, end } of spans)
        gaps.set(position + Math.max(0, start - base), position + Math.min(length, end - base), true);
    }
    position += length;
  }
  return gaps;
}

function withFindings(volume: Volume, added: Finding[]): Volume {
  return overriding(volume, {
    findings: () => [...added, ...volume.findings()],
    check: () => [...added, ...checkVolume(volume)],
    edit: refusingEdits(volume, () => added.find(isError)),
  });
}

function mindingGaps(volume: Volume, { located, partition }: Place, missing: Missing): Volume {
  const gaps = gapsIn(partition, missing.spans);
  const [firstGap] = gaps.within();
  if (!firstGap) return volume;
  const { holder, advice } = missing;

  // Raw flash has no unused blocks whose content does not matter, and without a map no block is known to be unused.
  if (located.device.kind !== 'disk' || !volume.mapFile) {
    const message = `${holder} lacks ${plural(sizeOf(gaps.within()), 'byte')} of the file system, from ${hex(firstGap.start)} on`;
    return withFindings(volume, [{ code: CODE, severity: 'error', message: `${message}; ${advice}` }]);
  }

  const files = new GapCheck(volume, gaps, missing);
  const visiting = <T>(ino: number, result: T): T => {
    files.visit(ino);
    return result;
  };
  const findLoss = (): Finding | undefined => {
    files.visitAll();
    return files.added([])[0];
  };
  return overriding(volume, {
    read: (ino) => visiting(ino, volume.read(ino)),
    readLink: (ino) => visiting(ino, volume.readLink(ino)),
    list: (ino) => visiting(ino, volume.list(ino)),
    lookup: (ino, name) => visiting(ino, volume.lookup(ino, name)),
    findings: () => files.added(volume.findings()),
    check() {
      files.visitAll();
      return files.added(checkVolume(volume));
    },
    edit: refusingEdits(volume, findLoss),
  });
}

/** What is wrong with the containers themselves. */
export function wrapperFindings(wrappers: readonly OpenWrapper[]): Finding[] {
  return wrappers.flatMap((wrapper) => wrapper.findings ?? []);
}

/** Says how much the wrappers lack of `subject`, which is no file system. It lies in `spans`, and surely uses `used`. */
export function gapFindings(
  wrappers: readonly OpenWrapper[],
  subject: string,
  spans: readonly Span[],
  used: readonly Span[],
): Finding[] {
  const missing = missingIn(wrappers);
  if (!missing) return [];
  const gapsWithin = (places: readonly Span[]): Range[] =>
    places
      .flatMap((place) =>
        missing.spans.map(({ start, end }) => ({
          start: Math.max(start, place.offset),
          end: Math.min(end, endOf(place)),
        })),
      )
      .filter(({ start, end }) => start < end);
  const gaps = gapsWithin(spans);
  if (gaps.length === 0) return [];
  const severity = missing.skipsUnused && gapsWithin(used).length === 0 ? 'warning' : 'error';
  const message = `${missing.holder} lacks ${plural(sizeOf(gaps), 'byte')} of ${subject}; ${missing.advice}`;
  return [{ code: CODE, severity, message, offset: gaps[0].start }];
}

/** The same file system, which also reports what is wrong with its wrappers, and what they lack of it. */
export function mindingWrappers(volume: Volume, place: Place, wrappers: readonly OpenWrapper[]): Volume {
  const missing = missingIn(wrappers);
  const minding = missing ? mindingGaps(volume, place, missing) : volume;
  const findings = wrapperFindings(wrappers);
  return findings.length > 0 ? withFindings(minding, findings) : minding;
}

/** Adds a likely cause to the error of a mount that has failed. */
export function withGapAdvice(error: unknown, wrappers: readonly OpenWrapper[]): unknown {
  const missing = missingIn(wrappers);
  if (!hasCode(error, 'corrupt') || !missing?.spans.length) return error;
  return new FlashfsError('corrupt', `${error.message}. But ${likelyCause(missing)}`, { cause: error });
}
