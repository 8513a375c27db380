// The codecs share their working memory, so a chunk of one image must survive a read of another.
import { writeFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { prepareZstdEncoder } from '../../src/codecs/compression/zstd-encoder.js';
import { diff } from '../../src/node/index.js';
import { scratch } from '../support/cli.js';
import { buildBytes } from '../support/images.js';
import { dir, file, prose } from '../support/trees.js';

/** Far enough in for the kernels to have taken over from the plain decoders. */
const CHANGED_AT = 400_000;

it.each([
  ['ubifs', 'lzo'],
  ['ubifs', 'zlib'],
  ['ubifs', 'zstd'],
  ['jffs2', 'lzo'],
  ['f2fs', 'lzo'],
])('diff finds one changed byte between two images of %s with %s', async (type, compressor) => {
  await prepareZstdEncoder();
  const at = scratch();
  const text = Buffer.from(prose(CHANGED_AT + 9000));
  for (const name of ['a', 'b']) {
    writeFileSync(at(name), buildBytes(type, dir({ text: file(text) }), { compression: [compressor] }));
    text[CHANGED_AT] ^= 1;
  }
  const { differences } = await diff(at('a'), at('b'));
  expect(differences).toMatchObject([{ path: '/text', changes: [{ field: 'content', detail: CHANGED_AT }] }]);
});
