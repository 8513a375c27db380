// What every format that can be resized promises.
import { describe, expect, it } from 'vitest';
import { editImage, openImage, resizeImage } from '../../src/engine/index.js';
import { TRIALS } from '../support/device.js';
import { buildBytes, inspect } from '../support/images.js';
import { dir, file, noise, prose, sha256, symlink } from '../support/trees.js';

const ON_FLASH = TRIALS.filter(({ format }) => ['jffs2', 'jffs', 'yaffs1', 'yaffs2'].includes(format.name));

/** An image with garbage, and with live data past its first half. */
async function aged({ format, options }, hints) {
  const tree = dir({ etc: dir({ a: file(prose(9000)) }), link: symlink('etc/a') });
  const built = buildBytes(format.name, tree, options);
  const { bytes } = await resizeImage(built, 2 * options.size, hints);
  const edited = await editImage(
    bytes,
    (image) => {
      image.writeFile('/gone', noise(options.size));
      image.writeFile('/kept', noise(20_000, 2));
      image.sync();
      image.remove('/gone');
    },
    hints,
  );
  return edited.bytes;
}

describe.each(ON_FLASH.filter(({ options }) => options.size))('$title', (trial) => {
  const hints = { eraseSize: trial.options.eraseSize };

  it('shrinks to the smallest size that a driver can write in, and keeps the tree', async () => {
    const image = await aged(trial, hints);
    const before = await inspect(image, hints);
    const { bytes, size, oldSize } = await resizeImage(image, 'min', hints);
    expect(oldSize).toBe(2 * trial.options.size);
    expect(size).toBeLessThanOrEqual(oldSize / 2);
    expect(bytes.length / size).toBe(image.length / oldSize);
    const after = await inspect(bytes, hints);
    expect(after.entries).toEqual(before.entries);
    expect(after.problems).toEqual([]);
    const { eraseSize } = after.info.geometry;
    expect(after.info.badBlocks).toEqual(before.info.badBlocks.filter((block) => block < size / eraseSize));
    expect((await openImage(bytes, hints)).check({ size })).toEqual(after.findings);
    await editImage(bytes, (each) => each.writeFile('/new', 'x'), hints);
    await expect(resizeImage(bytes, eraseSize, hints)).rejects.toMatchObject({ code: 'no-space' });
    await expect(resizeImage(bytes, size + 1, hints)).rejects.toThrow('not a whole number');
  });
});

it('shrinks within a partition of a chip, and keeps the bad blocks of the rest', async () => {
  const geometry = { pageSize: 512, oobSize: 16, eraseSize: 16 << 10 };
  const block = 32 * 528;
  const options = { ...geometry, size: 16 * geometry.eraseSize, badBlocks: [1, 14] };
  const part = buildBytes('jffs2', dir({ a: file(prose(40_000)) }), options);
  const chip = Buffer.concat([noise(2 * block, 1), part, noise(2 * block, 2)]);
  const place = { ...geometry, offset: 2 * block, length: part.length };
  const codes = [];
  const { bytes, size } = await resizeImage(chip, 'min', {
    ...place,
    onFinding: ({ code }) => codes.push(code),
  });
  const end = place.offset + (size / geometry.eraseSize) * block;
  const outside = (all) => sha256(Buffer.concat([all.subarray(0, 2 * block), all.subarray(18 * block)]));
  expect(outside(bytes)).toBe(outside(chip));
  expect(bytes.subarray(end, 16 * block).every((byte) => byte === 0xff)).toBe(true);
  expect(codes).toContain('partition-not-resized');
  const { entries } = await inspect(chip, place);
  expect(await inspect(bytes, place)).toMatchObject({ entries, problems: [], info: { badBlocks: [1, 14] } });
  expect(await inspect(bytes.subarray(place.offset, end))).toMatchObject({ entries, problems: [] });
  await expect(resizeImage(chip, 2 * options.size, place)).rejects.toThrow('too large for its partition');
});
