import { expect, it } from 'vitest';
import { Audit } from '../../../src/formats/f2fs/check/audit.js';
import { findPlainFiles } from '../../../src/formats/f2fs/check/plain-files.js';
import { INODE, NODE_FOOTER } from '../../../src/formats/f2fs/layout.js';
import { mount } from '../../../src/formats/f2fs/read/mount.js';
import { walkVolume } from '../../../src/vfs/tree/walk.js';
import { BLOCK, TREE } from './crafting.js';
import { sparseDevice } from './support.js';

const device = sparseDevice(TREE);
const volume = device.mount();
const { fs } = volume.mounted;
const inos = Object.fromEntries([...walkVolume(volume)].map(({ name, stat }) => [name, stat.ino]));

function audit(usesPlainFiles) {
  const audit = new Audit(mount(fs.disk, false), false);
  if (!usesPlainFiles) audit.plainFiles.clear();
  const { problems, links, claims } = audit.run();
  const segments = [...claims.segments].map(([segment, { nids, slots }]) => [
    segment,
    Buffer.from(nids.buffer).toString('hex'),
    Buffer.from(slots.buffer).toString('hex'),
  ]);
  return [problems, [...links], claims.blocks, [...claims.nids], segments.sort()];
}

const offsets = (start, end, step = 1) =>
  Array.from({ length: Math.ceil((end - start) / step) }, (_, n) => start + n * step);

it('takes inline files, files in one run and symlinks as plain, but no directory', () => {
  expect([...findPlainFiles(fs).keys()]).toEqual([inos.f, inos.link, inos.small]);
});

it.each(['f', 'small', 'link'])('audits %s as the full check does, whichever field is changed', (name) => {
  const { store } = device.medium;
  const start = fs.nat.get(inos[name]).address * BLOCK;
  const footerAt = BLOCK - NODE_FOOTER.size;
  const xattrsAt = fs.inode(inos[name]).words.end * 4;
  const everyBit = [1, 2, 4, 8, 16, 32, 64, 128];
  const changes = [
    [offsets(1, 4), everyBit],
    [offsets(INODE.offsetOf('links'), INODE.offsetOf('atime')), [1, 2]],
    [offsets(INODE.offsetOf('atime'), INODE.offsetOf('name'), 4), [1, 4]],
    [offsets(INODE.offsetOf('extentStart'), INODE.size + 40, 2), [1, 8]],
    [offsets(xattrsAt - 4, xattrsAt + 32), [0x80]],
    [offsets(footerAt - 24, BLOCK, 4), [1, 8]],
  ];
  for (const [places, masks] of changes) {
    for (const at of places) {
      const [original] = store.read(start + at, 1);
      for (const mask of masks) {
        store.write(start + at, Uint8Array.of(original ^ mask));
        expect(audit(true), `byte ${at}, mask ${mask}`).toEqual(audit(false));
      }
      store.write(start + at, Uint8Array.of(original));
    }
  }
});
