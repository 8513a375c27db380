import { readFileSync, writeFileSync } from 'node:fs';
import { gunzipSync, gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { editEnvironment, readEnvironment } from '../../../src/engine/index.js';
import { assumedEcc } from '../../../src/mtd/chip/oob-sample.js';
import { PageCodec } from '../../../src/mtd/chip/page-codec.js';
import { environment } from '../../support/boot.js';
import { flashfs, scratch } from '../../support/cli.js';
import { noise } from '../../support/trees.js';

const OLD = ['bootcmd=bootm', 'bootdelay=3', 'silent=1'];
const NEW = ['bootcmd=bootm', 'bootdelay=0', 'x=a=b'];
const CHANGES = { bootdelay: '0', silent: null, x: 'a=b' };

/** The boot loader holds a default environment. */
function chip(...copies) {
  const loader = Buffer.from(noise(65536));
  loader.write('bootcmd=default\0baudrate=9600\0\0', 8192);
  return Buffer.concat([loader, ...copies, Buffer.alloc(65536, 0xff)]);
}

async function expectEdit(before, after, options = {}) {
  const { bytes } = await editEnvironment(before, CHANGES, options);
  expect(Buffer.compare(bytes, after)).toBe(0);
}

function withOob(data, hasEcc = true) {
  const shape = { pageSize: 2048, oobSize: 64 };
  const codec = new PageCodec({ ...shape, ecc: hasEcc ? assumedEcc(shape, []) : undefined });
  const pages = [];
  for (let at = 0; at < data.length; at += 2048) {
    pages.push(Buffer.concat([data.subarray(at, at + 2048), Buffer.alloc(64, 0xff)]));
    codec.addCodes(pages.at(-1));
  }
  return Buffer.concat(pages);
}

describe("U-Boot's environment", () => {
  it.each([{}, { big: true }, { size: 1001 }, { size: 0x1f000, pad: 0 }, { flag: 1 }, { flag: 65 }])(
    'is changed and nothing else is: %o',
    async (shape) => {
      await expectEdit(environment(OLD, shape), environment(NEW, shape));
      await expectEdit(chip(environment(OLD, shape)), chip(environment(NEW, shape)));
    },
  );

  it.each([
    [1, 0, 0, 1],
    [1, 1, 0, 1],
    [5, 4, 5, 6],
    [255, 254, 255, 0],
    [0, 255, 0, 1],
  ])('saves to the other copy, with the flags %i and %i', async (current, other, old, written) => {
    const before = [environment(OLD, { flag: current }), environment(['stale=1'], { flag: other })];
    const after = [environment(OLD, { flag: old }), environment(NEW, { flag: written })];
    await expectEdit(chip(...before), chip(...after));
    if (current !== other) await expectEdit(chip(...before.reverse()), chip(...after.reverse()));
  });

  it('reports a bad CRC, and never writes over it', async () => {
    const bad = environment(OLD, { flag: 2 });
    bad[100] = 0;
    expect((await readEnvironment(chip(bad))).findings).toMatchObject([
      { code: 'env-crc', severity: 'error' },
    ]);
    await expect(editEnvironment(chip(bad), CHANGES)).rejects.toThrow('fails its CRC');
    await expectEdit(chip(bad, environment(OLD, { flag: 1 })), chip(bad, environment(NEW, { flag: 1 })));
  });

  it('asks which of several is meant, and takes no default environment for one', async () => {
    const two = chip(environment(['a=1']), environment(OLD));
    await expect(readEnvironment(two)).rejects.toThrow('--offset: 0x10000, 0x12000');
    await expectEdit(two, chip(environment(['a=1']), environment(NEW)), { offset: 0x12000 });
    const mtdparts = 'mtdparts=nor:64k(boot),8k(one),8k(two),-(rest)';
    await expectEdit(two, chip(environment(['a=1']), environment(NEW)), { partition: 'two', mtdparts });
    await expect(readEnvironment(chip())).rejects.toThrow('no U-Boot environment');
  });

  it('can be filled to the last byte, and emptied', async () => {
    const small = environment(['a=1'], { size: 64 });
    const { bytes } = await editEnvironment(small, { a: 'x'.repeat(56) });
    await expect(editEnvironment(small, { a: 'x'.repeat(57) })).rejects.toMatchObject({ code: 'no-space' });
    const emptied = await editEnvironment(bytes, { a: null });
    expect((await readEnvironment(emptied.bytes)).variables).toEqual({});
  });

  it('keeps the ECC of a NAND dump right, and mends a flipped bit', async () => {
    const dump = (entries, hasEcc = true) => withOob(chip(environment(entries, { size: 65536 })), hasEcc);
    const long = `long=${'abcdefg'.repeat(500)}`;
    await expectEdit(dump([long, ...OLD]), dump([long, ...NEW]));
    const flipped = dump(OLD);
    flipped[32 * 2112 + 14] ^= 1;
    expect((await readEnvironment(flipped)).variables).toEqual({
      bootcmd: 'bootm',
      bootdelay: '3',
      silent: '1',
    });
    const foreign = dump(OLD, false);
    foreign.set(noise(28), 32 * 2112 + 2048 + 36);
    await expect(editEnvironment(foreign, CHANGES)).rejects.toThrow('an ECC that flashfs cannot compute');
    await expect(editEnvironment(dump(OLD, false), { long })).rejects.toThrow('--oob-size');
  });

  it('is printed and set by the command, inside a wrapper', () => {
    const path = scratch()('chip.gz');
    writeFileSync(path, gzipSync(chip(environment(OLD))));
    expect(flashfs(['env', path, 'bootdelay=0', 'x=a=b', '--unset', 'silent']).status).toBe(0);
    expect(gunzipSync(readFileSync(path)).equals(chip(environment(NEW)))).toBe(true);
    expect(flashfs(['env', path, 'x', 'silent'])).toMatchObject({ status: 1, stdout: 'x=a=b\n' });
    expect(flashfs(['env', '--json', path]).json()).toEqual({ bootcmd: 'bootm', bootdelay: '0', x: 'a=b' });
  });
});
