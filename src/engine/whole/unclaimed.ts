import { ERASED } from '../../base/bytes.js';
import { type ByteSource, skipSourceFill, sliceSource } from '../../mtd/store/source.js';
import { gapsBetween, type Span } from '../chip/dump.js';
import type { ChipRow } from '../chip/layout.js';
import { dataOf, type SurveyedChip } from './surveyed.js';

/** A run of a partition's data. `start` counts data bytes from the start of the partition. */
export interface Run {
  start: number;
  bytes: ByteSource;
}

/** Zeros that pad an image, and then the erased rest of its partition. */
function isPadding(bytes: ByteSource): boolean {
  return skipSourceFill(bytes, ERASED, skipSourceFill(bytes, 0)) === bytes.size;
}

/** What a row holds outside these spans of the file, padding aside. With no spans, that is all of it. */
export function unclaimedBytes(chip: SurveyedChip, row: ChipRow, claimed: readonly Span[]): Run[] {
  const gaps = gapsBetween(claimed, row);
  if (gaps.length === 0) return [];
  const { data, dataOffset } = dataOf(chip, row);
  if (claimed.length === 0) return [{ start: 0, bytes: data }];
  return gaps.flatMap(({ offset, size }) => {
    const start = dataOffset(offset);
    const bytes = sliceSource(data, start, dataOffset(offset + size) - start);
    return isPadding(bytes) ? [] : { start, bytes };
  });
}
