// Writes any pages at all, with sound ECCs and summaries, for images that no edit would make.

import { fromText } from '../../../src/base/names.js';
import { OBJECT_TYPE } from '../../../src/formats/yaffs/layout.js';
import { mount } from '../../../src/formats/yaffs/read/mount.js';
import { deviceOf } from '../../../src/formats/yaffs/structures/chip.js';
import { encodeHeader, impliedHeader } from '../../../src/formats/yaffs/structures/header.js';
import { newTags } from '../../../src/formats/yaffs/structures/tags.js';
import { planGeometry } from '../../../src/formats/yaffs/write/build/plan.js';
import { Log } from '../../../src/formats/yaffs/write/log.js';
import { Pool } from '../../../src/formats/yaffs/write/pool.js';
import { attachDevice } from '../../../src/mtd/chip/device.js';
import { Medium } from '../../../src/mtd/store/medium.js';
import { Overlay } from '../../../src/mtd/store/overlay.js';
import { bytesOf } from '../../support/images.js';

export const SMALL = { pageSize: 1024, eraseSize: 8192 };
const FREE_BLOCKS = 12;

export const header = (id, type, parent, name, more = {}) => ({
  id,
  index: 0,
  header: { ...impliedHeader(OBJECT_TYPE[type], parent, fromText(name), 0o755), ...more },
});
export const data = (id, index, content) => ({ id, index, bytes: Buffer.from(content) });

/** The root's header comes first. A page may set the `sequence` of the block that it opens. */
export function imageOf(pages, { version = 2, ...options } = SMALL) {
  const store = new Overlay();
  const geometry = planGeometry(version, options);
  const mounted = mount(attachDevice(new Medium(store), deviceOf(geometry)), geometry);
  const pool = new Pool(mounted, true);
  const log = new Log(mounted, pool, options.summary ?? false);
  for (const page of [header(1, 'dir', 0, ''), ...pages]) {
    if (page.sequence) [log.current, log.sequence] = [undefined, page.sequence - 1];
    const tags = newTags(page.id, page.index, page.bytes?.length ?? 0);
    log.append(page.bytes ?? encodeHeader(page.header, mounted.geometry), tags);
  }
  // A second block shows the block size.
  log.advance();
  log.append(encodeHeader(header(1, 'dir', 0, '').header, mounted.geometry), newTags(1, 0, 0));
  pool.resize(mounted.blocks.length + FREE_BLOCKS);
  return bytesOf(store);
}
