// The JFFS2 images that sumtool copies.
import { summarize } from '../../../src/formats/jffs2/write/summarize.js';
import { memorySource } from '../../../src/mtd/store/source.js';
import { buildBytes } from '../../support/images.js';
import { dir, file, noise } from '../../support/trees.js';
import { damaged, mustAccept, requireSame } from './edits.js';

const eraseSize = 8192;
const summed = (bytes) => Buffer.concat([...summarize(memorySource(bytes), { eraseSize }, () => undefined)]);

export function sumtool() {
  const tree = dir({ a: file(noise(9000), { xattrs: { 'user.a': 'b' } }), b: dir() });
  const image = buildBytes('jffs2', tree, { eraseSize, size: 8 * eraseSize });
  return (random) => {
    const input = damaged(Buffer.from(image), random);
    const run = () => {
      const once = summed(input);
      requireSame(
        once,
        mustAccept(() => summed(once)),
        'the first and second copy',
      );
      return 'copied';
    };
    return { input: () => input, run };
  };
}
