// The devices that a plugin can be handed. A plugin describes the one that it needs, and never makes one itself.

import { Medium } from '../store/medium.js';
import { Overlay } from '../store/overlay.js';
import { BareLebs } from '../ubi/bare-lebs.js';
import type { LebDevice, LebGeometry } from '../ubi/leb-device.js';
import { type BlockLayout, pagesWithoutGaps } from './block-gap.js';
import { Disk, type DiskGeometry } from './disk.js';
import { NandFlash, type NandGeometry } from './nand.js';
import { NorFlash, type NorGeometry } from './nor.js';

export type DeviceGeometry =
  | ({ kind: 'nor' } & NorGeometry)
  | ({ kind: 'nand' } & NandGeometry)
  | ({ kind: 'disk' } & DiskGeometry)
  | ({ kind: 'leb' } & LebGeometry);

export type Device = NorFlash | NandFlash | Disk | LebDevice;
export type GeometryOf<Of extends Device> = DeviceGeometry & { kind: Of['kind'] };

/** An image with gaps is only read, so no change has to find its way back through this view. */
function withoutGaps(medium: Medium, layout: BlockLayout): Medium {
  return new Medium(new Overlay(pagesWithoutGaps(medium.store, layout)));
}

/** Lays a device over a medium, which holds one partition and nothing of its neighbours. */
export function attachDevice(medium: Medium, geometry: DeviceGeometry): Device {
  switch (geometry.kind) {
    case 'nor':
      return new NorFlash(medium, geometry.eraseSize);
    case 'nand':
      return new NandFlash(geometry.blockGap ? withoutGaps(medium, geometry) : medium, geometry);
    case 'disk':
      return new Disk(medium, geometry.blockSize, geometry.blockCount);
    case 'leb':
      return new BareLebs(medium, geometry);
  }
}
