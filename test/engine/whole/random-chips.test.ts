// Assembles random chips. Each part must be found, and no change may reach outside its own partition.
// For a longer run, set CHIP_COUNT; CHIP_SEED names the first chip.
import { expect, test } from 'vitest';
import { Random } from '../../../src/base/random.js';
import * as flashfs from '../../../src/engine/index.js';
import { environment, uImage } from '../../support/boot.js';
import { buildBytes, flipped } from '../../support/images.js';
import { noise } from '../../support/trees.js';
import { KIB, treeOf } from './rig.js';

const FIRST_SEED = Number(process.env.CHIP_SEED ?? 1);
const SEEDS = Array.from({ length: Number(process.env.CHIP_COUNT ?? 6) }, (_, index) => FIRST_SEED + index);

const NOR = { geometry: { eraseSize: 64 * KIB }, types: ['jffs2', 'jffs2', 'ext3'] };
const NAND = { geometry: { eraseSize: 128 * KIB, pageSize: 2048, oobSize: 64 }, types: ['jffs2', 'yaffs2'] };

/** What the changing commands do. Each takes the chip and the selector, and gives the new chip. */
const edit = (change) => (chip, place) => flashfs.editImage(chip, change, place);
const CHANGES = {
  put: edit((image) => image.writeFile('/added', noise(70_000, 9))),
  mkdir: edit((image) => image.mkdir('/folder')),
  mv: edit((image) => image.move('/added', '/folder/moved')),
  ln: edit((image) => image.symlink('moved', '/folder/link')),
  set: edit((image) => image.set('/folder', { mode: 0o700 })),
  rm: edit((image) => image.remove('/text')),
  gc: edit((image) => image.format !== 'ext3' && image.gc()),
  replay: (chip, place) => flashfs.replayImage(chip, place),
};

async function randomChip(seed) {
  const random = new Random(seed);
  const hasTable = seed % 2 === 1;
  const { geometry, types } = seed % 3 === 0 ? NAND : NOR;
  const { eraseSize } = geometry;
  const parts = [
    { name: 'boot', blocks: 1 + random.below(2), bytes: noise(20_000 + random.below(30_000), seed) },
    { name: 'env', type: 'uboot-env', blocks: 1 },
  ];
  const rest = [
    {
      name: 'kernel',
      type: 'uimage',
      blocks: 2,
      bytes: uImage(noise(1000 + random.below(100_000), seed), 2),
    },
  ];
  for (let index = 0, count = 2 + random.below(2); index < count; index++) {
    const type = random.pick(types);
    const blocks = (type === 'ext3' ? 80 : 10) + random.below(4);
    const options =
      type === 'ext3'
        ? { size: blocks * eraseSize }
        : { ...geometry, ...(type === 'yaffs2' && { tagsOffset: 2 }) };
    const bytes = await buildBytes(type, treeOf(index), options);
    rest.splice(random.below(rest.length + 1), 0, {
      name: `fs${index}`,
      type,
      blocks,
      bytes,
      file: `/only-${index}`,
    });
  }
  parts.push(...rest);
  const mtdparts = `mtdparts=chip:${parts.map(({ name, blocks }) => `${(blocks * eraseSize) / KIB}k(${name})`).join()}`;
  parts[1].bytes = environment(['bootdelay=1', ...(hasTable ? [`mtdparts=${mtdparts}`] : [])]);
  const result = await flashfs.assembleChip({
    ...geometry,
    mtdparts,
    size: parts.reduce((total, { blocks }) => total + blocks * eraseSize, 0),
    parts: Object.fromEntries(parts.map(({ name, bytes }) => [name, bytes])),
  });
  expect(result.findings).toEqual([]);
  return {
    hasTable,
    mtdparts,
    bytes: result.bytes,
    parts: parts.map((part, index) => ({ ...part, ...result.parts[index] })),
  };
}

function expectOnlyChanged({ offset, size }, before, after, what) {
  const outside = (bytes) => Buffer.concat([bytes.subarray(0, offset), bytes.subarray(offset + size)]);
  expect(outside(after).equals(outside(before)), what).toBe(true);
}

test.each(SEEDS)('chip %i', async (seed) => {
  const { hasTable, mtdparts, bytes, parts } = await randomChip(seed);
  const { partitions } = await flashfs.readPartitions(bytes);
  for (const { name, type, offset, size } of parts.filter((part) => hasTable || part.type))
    expect(partitions).toContainEqual(
      expect.objectContaining({ offset, ...(type && { type }), ...(hasTable && { name, size }) }),
    );
  expect(Buffer.from(bytes).equals((await flashfs.repairChip(bytes)).bytes)).toBe(true);

  const fileSystems = parts.filter(({ file }) => file);
  const placeOf = ({ name, offset }) => (hasTable ? { partition: name } : { offset });
  for (const part of fileSystems) {
    const image = await flashfs.openImage(bytes, placeOf(part));
    expect(image.list().flatMap(({ path, type }) => (type === 'file' ? path : []))).toEqual([
      part.file,
      '/text',
    ]);
  }

  const part = new Random(seed).pick(fileSystems);
  let chip = bytes;
  const apply = async (what, changed, change) => {
    const after = (await change).bytes;
    expectOnlyChanged(changed, chip, after, what);
    chip = after;
  };
  const overfill = edit((image) => image.writeFile('/huge', noise(part.size + 1)));
  await expect(overfill(chip, placeOf(part))).rejects.toMatchObject({ code: 'no-space' });
  for (const [what, change] of Object.entries(CHANGES)) await apply(what, part, change(chip, placeOf(part)));
  await apply('env', parts[1], flashfs.editEnvironment(chip, { bootdelay: '3' }));
  const kernel = parts.find(({ name }) => name === 'kernel');
  await apply(
    'assemble',
    kernel,
    flashfs.assembleChip({ base: chip, mtdparts, parts: { kernel: uImage(noise(99), 2) } }),
  );

  const checks = await (await flashfs.openChip(chip)).check();
  expect(checks.flatMap(({ findings }) => findings).filter(({ severity }) => severity === 'error')).toEqual(
    [],
  );
  chip = flipped(bytes, part.offset + 1500, 0x33);
  await apply('repair', part, flashfs.repairChip(chip));
});
