import { describe, expect, it } from 'vitest';
import { ext3 } from '../../../src/formats/ext/format.js';
import { Device, errorsOf } from '../../support/device.js';
import { contentOf, dir, file, noise } from '../../support/trees.js';

const BLOCK = 1024;
const CONTENT = noise(40 * BLOCK + 5);
const WHOLE = [{ start: 0, end: CONTENT.length }];

const build = (options = {}) =>
  Device.build(
    { format: ext3, options: { size: 3 << 20, blockSize: BLOCK, ...options } },
    dir({ a: dir({ f: file(CONTENT) }), other: file('x') }),
  );

function change(device, work) {
  const fs = device.edit();
  device.time++;
  work(fs);
  fs.editor.close();
}

const original = (device) => [...device.mount().history()].find(({ size }) => size === CONTENT.length);

describe('ext history', () => {
  it.each(['ordered', 'journal'])('brings back a built file from a deleted folder, with %s data', (mode) => {
    const device = build({ journalMode: mode });
    change(device, (fs) => {
      for (const path of ['/a/f', '/a']) fs.remove(path);
    });
    change(device, (fs) => fs.remove('/other'));
    expect(original(device)).toMatchObject({ path: '/a/f', isDeleted: true, missing: [] });
    expect(CONTENT.equals(contentOf(original(device)))).toBe(true);
  });

  it('brings back what a file held before it was rewritten', () => {
    const device = build();
    change(device, (fs) => {
      fs.truncate('/a/f', 0);
      fs.write('/a/f', 0, noise(9000, 2));
    });
    expect(original(device)).toMatchObject({ path: '/a/f', isDeleted: false, missing: [] });
    expect(CONTENT.equals(contentOf(original(device)))).toBe(true);
  });

  it('sees a reuse of blocks, even by data that is deleted at once', () => {
    const device = build();
    change(device, (fs) => fs.remove('/a/f'));
    change(device, (fs) => {
      fs.write('/other', BLOCK, noise(2 * BLOCK, 2));
      fs.remove('/other');
    });
    expect(original(device).missing).toEqual([{ start: 0, end: 2 * BLOCK }]);
  });

  it('doubts free blocks while a transaction may have been running, and after the replay', () => {
    const device = build();
    const fs = device.edit();
    fs.remove('/a/f');
    fs.editor.sync();
    expect(original(device).missing).toEqual(WHOLE);
    change(device, (replayed) => replayed.truncate('/other', 0));
    expect(original(device).missing).toEqual(WHOLE);
  });

  it('scrubs a name that Linux left in the slack of a directory', () => {
    const device = build();
    device.medium.store.write(device.bytes.indexOf('other') + 100, Buffer.from('SECRET'));
    change(device, (fs) => fs.editor.scrub());
    expect(device.bytes.includes('SECRET')).toBe(false);
    expect(errorsOf(device.mount())).toEqual([]);
  });
});
