// Pages with more flipped bits than their ECC corrects.
import { expect, it } from 'vitest';
import { formatNamed } from '../../../src/engine/registry.js';
import { dataKey } from '../../../src/formats/ubifs/structures/key.js';
import { openImage } from '../../../src/node/index.js';
import { Device } from '../../support/device.js';
import { dir, file, noise } from '../../support/trees.js';

const options = { pageSize: 512, oobSize: 16, eraseSize: 16 << 10, size: 52 << 14 };
const CONTENT = noise(9000);
const device = Device.build({ format: formatNamed('ubi'), options }, dir({ data: file(CONTENT) }));
const editing = device.edit();
const ino = editing.volume.lookup(1, 'data');
editing.write('/data', 0, noise(4096, 2));
editing.fsync('/data');
const { tnc, reader } = editing.editor.session.parts.fs;

/** What reading finds once two bits have flipped in a block's last full page, at this offset in the page. */
async function findingsOf(block, offsetInPage) {
  const { lnum, offs, len } = tnc.lookup(dataKey(ino, block));
  const page = Math.floor((offs + len) / options.pageSize - 1) * options.pageSize;
  const bytes = Buffer.from(device.bytes);
  bytes[reader.imageOffset({ lnum, offs: page }) + offsetInPage] ^= 3;
  const image = await openImage(bytes);
  image.list('/', { recursive: true, sha256: true });
  return image.findings().filter(({ severity }) => severity !== 'note');
}

it('is an error in a committed block', async () => {
  expect(await findingsOf(1, 10)).toMatchObject([
    { code: 'ecc-failed', severity: 'error', paths: ['/data'] },
    { code: 'bad-data', ranges: [{ start: 4096, end: 8192 }] },
  ]);
});

it('is a warning if only the ECC bytes are hit', async () => {
  expect(await findingsOf(1, options.pageSize)).toMatchObject([{ code: 'ecc-failed', severity: 'warning' }]);
});

it("is a warning in the journal's last write, which is discarded", async () => {
  expect(await findingsOf(0, 10)).toMatchObject([
    { code: 'ecc-failed', severity: 'warning', paths: ['/data'] },
  ]);
});
