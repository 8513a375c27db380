import { FlashfsError } from '../../../base/errors.js';
import { blockUse, type Usage } from '../../../vfs/contract/usage.js';
import { LOG, SEGMENT } from '../layout.js';
import type { Filesystem } from '../tree/filesystem.js';

/** "hot data", "warm data" and so on. */
const LOG_NAMES = Object.keys(LOG).map((name) =>
  name.replace(/[A-Z]/, (letter) => ` ${letter.toLowerCase()}`),
);

const MAX_SEGMENTS = 2 ** 20;

export function usage(fs: Filesystem): Usage {
  if (fs.sb.mainEnd > MAX_SEGMENTS * SEGMENT)
    throw new FlashfsError('limit', `a map can show no more than ${MAX_SEGMENTS} segments`);
  const { sb, segments, checkpoint } = fs;
  const { blockSize } = sb;
  const stride = SEGMENT * blockSize;
  const starts = {
    superblocks: 0,
    checkpoints: sb.checkpointAt,
    SIT: sb.sitAt,
    NAT: sb.natAt,
    SSA: sb.ssaAt,
    main: sb.mainAt,
  };
  const areas = Object.entries(starts)
    .map(([name, start], index, all) => ({
      name,
      start: start * blockSize,
      end: (all[index + 1]?.[1] ?? sb.mainEnd) * blockSize,
    }))
    .filter(({ start, end }) => end > start);
  // A main area that is not aligned is drawn up to one segment early.
  const tables = Array.from({ length: Math.floor(sb.mainAt / SEGMENT) }, (_, index) =>
    blockUse(stride, stride, 0, areas.findLast(({ start }) => start <= index * stride)?.name ?? ''),
  );
  const main = Array.from(segments.counts, (count, segment) => {
    const head = checkpoint.heads.find((each) => each.segment === segment);
    if (count === 0 && !head) return blockUse(stride, 0, 0, 'free');
    const written = Math.max(count, head && !head.reusing ? head.offset : SEGMENT);
    const state = `${LOG_NAMES[segments.types[segment]] ?? 'unknown'}${head ? ', open' : ''}`;
    return blockUse(
      stride,
      count * blockSize,
      (written - count) * blockSize,
      state,
      segments.mtimes[segment],
    );
  });
  return { unit: 'segment', stride, blocks: [...tables, ...main], areas };
}
