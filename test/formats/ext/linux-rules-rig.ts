import { openImage } from '../../../src/node/index.js';
import { buildBytes } from '../../support/images.js';
import { dir, file, noise, symlink } from '../../support/trees.js';

export const FREE = 1500;
export const SOUND = buildBytes(
  'ext3',
  dir({
    f: file('content', { xattrs: { 'user.a': noise(200), 'user.b': noise(200, 2) } }),
    g: file('other'),
    short: symlink('target'),
    long: symlink('x'.repeat(100)),
  }),
  { size: 2 << 20, blockSize: 1024, inodes: 32 },
);

export async function read(bytes) {
  const image = await openImage(bytes);
  const entries = Object.fromEntries(image.list('/', { sha256: true }).map((entry) => [entry.path, entry]));
  const said = image.findings().map(({ message }) => message);
  image.close();
  return { entries, said: said.join('\n') };
}

export const flag = (inode, bits) => inode.set({ flags: inode.get('flags') | bits });
