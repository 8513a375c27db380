import { expect, it } from 'vitest';
import { openImage } from '../../src/node/index.js';
import { corpusImage, hasCorpus } from '../support/judges.js';

it.skipIf(!hasCorpus).each(['jffs2', 'yaffs2'])(
  'history finds every recoverable version in the %s corpus',
  async (format) => {
    const { path, manifest } = corpusImage(format, 'history');
    const image = await openImage(path);
    const found = image.history().map((version) => `${version.path} ${version.size} ${version.sha256}`);
    image.close();
    expect(
      manifest.recoverable.filter(
        (version) => !found.includes(`${version.path} ${version.size} ${version.sha256}`),
      ),
    ).toEqual([]);
  },
);
