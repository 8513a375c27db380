/** The erase blocks that Linux keeps free, the fewest that Yaffs accepts, and how many more a device must have. */
const RESERVE = { linux: 5, least: 2, headroom: 4 } as const;

export const MIN_BLOCKS: number = RESERVE.least + RESERVE.headroom;
/** Yaffs keeps this many free beyond what its checkpoint takes. */
export const CHECKPOINT_SLACK = 3;

/** An image too small to be a whole device has none. */
export function reserveFor(blockCount: number): number {
  if (blockCount >= RESERVE.linux + RESERVE.headroom) return RESERVE.linux;
  return blockCount >= MIN_BLOCKS ? RESERVE.least : 0;
}
