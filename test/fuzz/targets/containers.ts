// cpio archives, console logs, joined sparse files, swapped words and archives around an image.

import { isCpio } from '../../../src/engine/cpio/members.js';
import { cpioTree, openCpio } from '../../../src/engine/cpio/read.js';
import { openWatched } from '../../../src/engine/open/mounted-image.js';
import { memorySource } from '../../../src/mtd/store/source.js';
import { nodePlatform } from '../../../src/node/platform.js';
import { walkTree } from '../../../src/vfs/tree/tree.js';
import { END, member } from '../../node/tar-members.js';
import { cpio, mdLines, sparsePart, swapped } from '../../support/containers.js';
import { buildBytes } from '../../support/images.js';
import { contentOf, dir, file, noise, prose } from '../../support/trees.js';
import { damaged, reworded } from './edits.js';

const LOG_WORDS = [
  ...' :\r\n0f',
  'ffffffff',
  'md.q 0 ffffffffff\n',
  'sf read 21000000 ffffff 20\n',
  '\x1b[0m',
];

const MEMBERS = [
  { name: 'd', mode: 0o40755 },
  { name: 'd/a', ino: 2, nlink: 2 },
  { name: 'd/b', ino: 2, nlink: 2, data: 'hello' },
  { name: 'link', mode: 0o120777, data: 'd' },
  { name: 'tty', mode: 0o20600, rdev: [5, 1] },
];

async function useCpio(input) {
  const asPart = (contents) => ({ contents, after: [] });
  if (!isCpio(memorySource(input))) return 'unrecognized';
  const archive = await openCpio(asPart(memorySource(input)), 'case', async (rest) => asPart(rest));
  for (const { node } of walkTree(cpioTree(archive, () => undefined))) if (node.content) contentOf(node);
  return 'cpio';
}

/** Whatever opens must give as many bytes as it claims. */
async function useWrapped(input) {
  const { source, wrappers, close } = await openWatched(nodePlatform, input);
  try {
    for (const at of [0, 1, Math.max(0, source.size - 70)]) {
      const expected = Math.max(0, Math.min(600, source.size - at));
      if (source.read(at, 600).length !== expected) throw new Error(`a read at ${at} has the wrong length`);
    }
    return wrappers[0]?.name ?? 'unrecognized';
  } finally {
    close();
  }
}

export function containers() {
  const image = buildBytes('jffs2', dir({ a: file(prose(300)) }), { eraseSize: 8192, size: 49152 });
  const start = image.subarray(0, 512);
  const log = (random) =>
    mdLines(start, {
      wordSize: random.pick([1, 2, 4, 8]),
      endian: random.pick(['little', 'big']),
      column: random.below(2) === 0,
    }).map((line) => (random.below(8) === 0 ? reworded(line, LOG_WORDS, random) : line));
  const archive = (random) => cpio(MEMBERS, random.pick(['newc', 'crc', 'odc']));
  const makers = [
    (random) => [Buffer.concat([archive(random), archive(random)]), useCpio],
    (random) => [Buffer.from([...log(random), ...log(random)].join('\r\n'), 'latin1'), useWrapped],
    (random) => [swapped(start, random.pick([2, 4])), useWrapped],
    () => [Buffer.concat([noise(64), sparsePart(image, 4096), sparsePart(image, 0, 4096)]), useWrapped],
    () => [
      Buffer.concat([member('a', '0', start.toString('latin1')), member('b', '0', 'b'), END]),
      useWrapped,
    ],
  ];
  return (random) => {
    const [whole, use] = random.pick(makers)(random);
    const input = random.below(5) === 0 ? whole : damaged(whole, random);
    return { input: () => input, run: () => use(input) };
  };
}
