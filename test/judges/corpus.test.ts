import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { FORMATS } from '../../src/engine/registry.js';
import { PROJECT, run } from '../support/cli.js';
import { inspect } from '../support/images.js';
import { corpus, hasCorpus, SHARED } from '../support/judges.js';

/** Its journal wipes two bitmaps, which Linux's recovery leaves wrong too. */
const DAMAGED_BY_ITS_JOURNAL = 'public-e2fsprogs-recover-csum2-32bit';

describe.skipIf(!hasCorpus).each(FORMATS.filter(({ name }) => corpus(name).length > 0 || !hasCorpus))(
  'the $name corpus',
  ({ name }) => {
    it('is read exactly, with no hints', () => {
      const { stdout, status } = run(join(SHARED, 'tools/corpus-check'), [`${name}/`], { cwd: PROJECT });
      expect(status, stdout).toBe(0);
    });

    it.each(corpus(name))(
      '$name has its geometry, and errors only if it is damaged',
      async ({ name: image, path, manifest }) => {
        const { info, errors } = await inspect(path);
        const geometry = { ...manifest.geometry };
        if (info.eraseSizeSource === 'assumed') delete geometry.eraseSize;
        const { offset = 0, badBlocks = info.badBlocks } = manifest;
        expect(info).toMatchObject({ format: name, offset, geometry, badBlocks });
        if (manifest.damaged || image === DAMAGED_BY_ITS_JOURNAL) expect(errors).not.toEqual([]);
        else expect(errors).toEqual([]);
      },
    );
  },
);
