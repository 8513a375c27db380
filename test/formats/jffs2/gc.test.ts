import { expect, it } from 'vitest';
import { jffs2 } from '../../../src/formats/jffs2/format.js';
import { Faults } from '../../../src/mtd/chip/faults.js';
import { Device, snapshotOf } from '../../support/device.js';
import { dir, file, noise, prose } from '../../support/trees.js';
import { data, entry, imageOf } from './nodes.js';

const K = 1024;
const build = (options, tree) => Device.build({ format: jffs2, options }, tree);
const records = (device, kind) => [...device.mount().dump({})].filter((record) => record.kind === kind);

it('carries a deletion entry for as long as the name that it cancels is on flash', () => {
  const padding = (ino) => [entry(1, ino, `keep${ino}`, ino), data(ino, 1, 0, noise(900), 900)];
  const device = new Device(
    jffs2,
    imageOf([entry(1, 1, 'f', 2), ...padding(3)], [data(2, 1, 0, noise(2000), 2000), entry(1, 2, 'f', 0)]),
  );
  const collect = () => {
    const { editor } = device.edit();
    editor.collect({ blocks: 1 });
    editor.close();
    expect([...snapshotOf(device.mount()).keys()]).toEqual(['/keep3']);
    return records(device, 'dirent').filter(({ names }) => names.name === 'f').length;
  };
  expect([collect(), collect(), collect()]).toEqual([2, 0, 0]);
});

it('merges the fragments of a page', () => {
  const device = build({ size: 128 * K, eraseSize: 16 * K }, dir({ log: file(prose(100)) }));
  const fs = device.edit();
  for (let at = 50; at < 4000; at += 50) fs.write('/log', at, prose(60, at));
  fs.write('/log', 0, prose(60));
  const before = snapshotOf(fs.volume);
  fs.editor.collect({});
  fs.editor.close();
  expect(snapshotOf(device.mount())).toEqual(before);
  expect([...device.mount().mapFile(2)]).toHaveLength(1);
});

it('moves data that never changes, so that its blocks wear too', () => {
  const device = build({ size: 64 * K, eraseSize: 4 * K }, dir({ cold: file(noise(20 * K)), hot: file('') }));
  const fs = device.edit();
  for (let round = 0; round < 4000; round++) fs.write('/hot', 0, noise(2000, round % 2));
  expect(Array.from({ length: 16 }, (_, block) => device.medium.eraseCounts[block] > 0)).not.toContain(false);
  expect(records(device, 'cleanmarker')).toHaveLength(16);
});

it('marks a NAND block bad when a program fails in it, and loses nothing', () => {
  const device = build(
    { size: 256 * K, eraseSize: 16 * K, pageSize: 512, oobSize: 16 },
    dir({ f: file(noise(3000)) }),
  );
  device.medium.faults = new Faults({ fails: (_, block) => block === 0 });
  const fs = device.edit();
  fs.write('/f', 3000, noise(3000, 2));
  fs.editor.close();
  const volume = device.mount();
  expect([volume.describe().badBlocks, volume.check()]).toEqual([[0], []]);
  expect(snapshotOf(volume).get('/f').content).toEqual(Buffer.concat([noise(3000), noise(3000, 2)]));
});

it("stops writing at Linux's reserve", () => {
  const device = build({ size: 1024 * K, eraseSize: 64 * K }, dir({ f: file('') }));
  const fs = device.edit();
  expect(() => fs.write('/f', 0, noise(1024 * K))).toThrow(/3 erase blocks that Linux keeps free/);
  expect(fs.volume.describe().details.blocks).toMatchObject({ free: 3, clean: 13 });
});
