import { describe, expect, it } from 'vitest';
import { buildImage, editImage, openImage } from '../../../src/engine/index.js';
import { fit, uImage } from '../../support/boot.js';
import { noise } from '../../support/trees.js';

const jffs2 = async (size) =>
  Buffer.from((await buildImage({ type: 'jffs2', eraseSize: 16384, size })).bytes);
const problems = async (bytes) =>
  (await openImage(bytes)).check().flatMap(({ code, severity }) => (severity === 'note' ? [] : code));

async function edit(image) {
  const warnings = [];
  const onFinding = ({ code, message }) => code === 'checksum-not-updated' && warnings.push(message);
  const { bytes } = await editImage(image, (files) => files.writeFile('/new', noise(30_000)), {
    onFinding,
    eraseSize: 16384,
  });
  return { bytes: Buffer.from(bytes), warnings };
}

describe('checksums around a file system', () => {
  it.each([
    ['a uImage', uImage, 'uimage-data-crc'],
    ['a FIT', fit, 'fit-hash'],
    ['a uImage in a FIT', (data) => fit(uImage(data)), 'fit-hash'],
  ])('are checked and updated in %s, unless they were wrong', async (_, wrap, code) => {
    const inner = await jffs2(262144);
    const image = wrap(inner);
    const start = image.indexOf(inner);
    const { bytes, warnings } = await edit(image);
    expect(warnings).toEqual([]);
    expect(bytes.equals(wrap(bytes.subarray(start, start + inner.length)))).toBe(true);
    expect(await problems(bytes)).toEqual([]);

    bytes.copy(image, start, start, start + inner.length);
    expect(await problems(image)).toContain(code);
    const again = await edit(image);
    expect(again.warnings[0]).toContain('did not verify before');
    expect(await problems(again.bytes)).toContain(code);
  });

  it('are named where they cannot be updated', async () => {
    const inner = await jffs2(262144);
    const trx = Buffer.alloc(28);
    trx.write('HDR0');
    trx.writeUInt32LE(28 + inner.length, 4);
    const ending = (magic, size) =>
      Buffer.concat([inner, noise(4096), Buffer.from(magic.padEnd(size, '\0'))]);
    expect((await edit(Buffer.concat([trx, inner]))).warnings.join()).toContain('TRX');
    expect((await edit(ending('FWx0', 16))).warnings.join()).toContain('OpenWrt');
    expect((await edit(ending('AVBf', 64))).warnings.join()).toContain('Verified Boot');
  });
});
