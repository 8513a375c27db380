// What has no superblock or table to go by: a YAFFS2 dump without its OOB, and the survey of a whole chip.
import { openImage, readPartitions } from '../../../src/engine/index.js';
import { environment, uImage } from '../../support/boot.js';
import { buildBytes } from '../../support/images.js';
import { dir, file, noise, prose } from '../../support/trees.js';
import { damaged } from './edits.js';

const K = 1024;
const padded = (bytes, size) => Buffer.concat([bytes, Buffer.alloc(size, 0xff)], size);
const tree = (seed) =>
  dir({ etc: dir({ a: file(prose(5 * K, seed)), b: file('b') }), [`c${seed}`]: file(noise(3 * K, seed)) });

/** Damages the start of one of the parts, where its structures are. */
function joinDamaged(parts, random) {
  const victim = random.below(parts.length);
  const spoil = (part) => Buffer.concat([damaged(part.subarray(0, 512), random), part.subarray(512)]);
  return Buffer.concat(parts.map((part, index) => (index === victim ? spoil(part) : part)));
}

export function rescue() {
  const image = buildBytes('yaffs2', tree(1), { pageSize: 2 * K, oobSize: 64 });
  const pages = Array.from({ length: 16 }, (_, page) =>
    image.subarray(page * (2 * K + 64)).subarray(0, 2 * K),
  );
  return (random) => {
    const input = joinDamaged(pages, random);
    const run = async () => {
      const opened = await openImage(input);
      const entries = opened.list('/', { recursive: true, sha256: true });
      opened.check();
      return `${entries.length} entries`;
    };
    return { input: () => input, run };
  };
}

export function survey() {
  const table = 'mtdparts=nor:8k(env),8k(kernel),40k(a),-(b)';
  const rest = [
    padded(uImage(noise(K)), 8 * K),
    ...[1, 2].map((seed) => padded(buildBytes('jffs2', tree(seed), { eraseSize: 8 * K }), 40 * K)),
  ];
  return (random) => {
    const input = joinDamaged([environment([random.pick([table, 'bootdelay=3'])]), ...rest], random);
    const run = async () => {
      const { partitions } = await readPartitions(input);
      let end = 0;
      for (const { offset, size } of partitions) {
        if (offset !== end) throw new Error(`a row starts at ${offset}, and the one before ends at ${end}`);
        end += size;
      }
      if (end !== input.length) throw new Error(`the rows end at ${end}, and the file at ${input.length}`);
      return partitions[0].source;
    };
    return { input: () => input, run };
  };
}
