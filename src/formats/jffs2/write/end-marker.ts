// OpenWrt's `deadc0de`. Its kernel erases the block that starts with it and all later ones, so it follows the last
// block in use, and an image can be flashed over whatever the partition held.
import { concat, ERASED, filled } from '../../../base/bytes.js';
import { alignUp } from '../../../base/numbers.js';
import type { Flash } from '../../../mtd/chip/flash.js';
import { END_MARKER } from '../layout.js';
import { type Jffs2Geometry, knowsEraseSize } from '../structures/geometry.js';

/** `offset` is the start of a block, past all that is written. */
export function writeEndMarker(flash: Flash, offset: number): void {
  const pageFill = filled(alignUp(END_MARKER.length, flash.writeSize) - END_MARKER.length, ERASED);
  flash.growTo(flash.blockOf(offset) + 1);
  flash.program(offset, concat([END_MARKER, pageFill]));
}

/**
 * Pads an edited image so that the marker after it starts a block again, and no earlier than it did. Where the erase size
 * is unknown, the marker's old offset is the only length that is sure to be a multiple of it.
 */
export function padUpToEndMarker(flash: Flash, geometry: Jffs2Geometry, oldOffset: number): void {
  const step = knowsEraseSize(geometry) ? geometry.eraseSize : oldOffset;
  const offset = flash.storedSize <= oldOffset ? oldOffset : alignUp(flash.storedSize, step);
  flash.padTo(offset);
}
