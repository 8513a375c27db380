// The two settings of mkfs.ubifs that are not stored as they are given.
import { BLOCK_SIZE, BRANCH, DATA, INDEX } from '../../formats/ubifs/layout.js';
import { DEFAULT_FANOUT } from '../../formats/ubifs/mkfs/plan.js';
import { INDEX_COPIES } from '../../formats/ubifs/mkfs/size.js';

/** The flash that `bytes` of file data can take: each block has a header, and its share of half-full index nodes. */
export function withOverhead(bytes: number, fanout: number = DEFAULT_FANOUT): number {
  const indexNode = INDEX.size + fanout * BRANCH.size;
  const branches = Math.max(Math.floor(fanout / 2), 2);
  const perBlock = DATA.size + BLOCK_SIZE + Math.floor((INDEX_COPIES * indexNode) / (branches - 1));
  return Math.floor((bytes * perBlock) / BLOCK_SIZE);
}

const UUID_TICKS_PER_SECOND = 10_000_000n;
/** A UUID's time counts from 15 October 1582. */
const UUID_SECONDS_BEFORE_1970 = 12_219_292_800n;
/** In a node's ID, this says that it is no network card's address. */
const MULTICAST = 1n << 40n;

/** The version 1 UUID of OpenWrt's mkfs.ubifs. `node` is 12 hex digits. */
export function timeUuid(seconds: number, node: string): string {
  const ticks = (BigInt(seconds) + UUID_SECONDS_BEFORE_1970) * UUID_TICKS_PER_SECOND;
  const time = ticks.toString(16).padStart(15, '0').slice(-15);
  const id = (BigInt(`0x${node}`) | MULTICAST).toString(16).padStart(12, '0');
  return `${time.slice(7)}-${time.slice(3, 7)}-1${time.slice(0, 3)}-8000-${id}`;
}
