import { writeImage } from '../../src/engine/build/write-image.js';
import { f2fs } from '../../src/formats/f2fs/format.js';
import { createOutput } from '../../src/node/image/output.js';
import { openImage } from '../../src/node/index.js';
import { nodePlatform } from '../../src/node/platform.js';
import { emptyDirectory, regularFile } from '../../src/vfs/tree/tree.js';

export const MIB = 1 << 20;
export const file = (size, settings = {}) => ({
  ...regularFile(9, size, () => [{ offset: 0, bytes: Buffer.alloc(size, 'text') }]),
  ...settings,
});
export const directory = (children, settings = {}) => ({
  ...emptyDirectory(9),
  children: new Map(Object.entries(children)),
  ...settings,
});

export async function flagged(at, layout = {}) {
  const photos = Object.fromEntries(Array.from({ length: 300 }, (_, n) => [`Photo${n}.JPG`, file(1)]));
  const tree = directory({
    media: directory(photos, { flags: ['casefold'] }),
    home: directory(
      { log: file(5, { flags: ['append', 'nodump'], project: 7 }) },
      { flags: ['project-inherit'], project: 7 },
    ),
    pinned: file(100, { flags: ['immutable', 'pin'] }),
  });
  await writeImage(nodePlatform, () => createOutput(at('original')), f2fs, tree, layout, {
    report: () => undefined,
  });
  return at('original');
}

export async function withImage(path, use) {
  const image = await openImage(path);
  try {
    return use(image);
  } finally {
    image.close();
  }
}

export const messages = ({ findings }) => findings.map(({ message }) => message).join('\n');
export const mkfsLine = (path) => withImage(path, (image) => image.info().mkfs);
