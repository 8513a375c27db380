// The file that `mkyaffs2 --oobimg` takes, and the build that follows it.
import { writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { readOobLayout } from '../../../src/node/drop-in/oob-layout.js';
import { buildBytes } from '../../support/images.js';
import { dir, file } from '../../support/trees.js';
import { damaged } from './edits.js';

const oobSize = 64;
/** The words before the free ranges, which describe the ECC. */
const ECC_WORDS = 66;
const FREE_RANGES = [2, 6, 16, 8, 32, 8, 48, 8, 0, 0, 0, 0, 0, 0, 0, 0];

export function oobLayout() {
  // Beside the bundled worker, in the folder that the runner removes.
  const path = fileURLToPath(new URL('case.oob', import.meta.url));
  return (random) => {
    const value = random.pick([0, random.below(oobSize + 2), 2 ** 31, 2 ** 32 - 1]);
    const ranges = FREE_RANGES.with(random.below(FREE_RANGES.length), value);
    const edited = Buffer.from(Uint32Array.of(...Array(ECC_WORDS).fill(0), ...ranges).buffer);
    const input = random.below(3) === 0 ? damaged(edited, random) : edited;
    const run = () => {
      writeFileSync(path, input);
      const tagsLayout = readOobLayout(path, oobSize);
      buildBytes('yaffs2', dir({ a: file('x') }), { pageSize: 2048, oobSize, tagsEcc: 'on', tagsLayout });
      return 'built';
    };
    return { input: () => input, run };
  };
}
