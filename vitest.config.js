import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';

const DIST = fileURLToPath(new URL('dist/', import.meta.url));

/** These register a format or wrap `node:fs`, which would last into the files that follow. */
const ISOLATED = [
  'test/engine/{custom-format,entry}.test.ts',
  'test/{node,judges/host}/extract{,-thread}.test.ts',
];

/** Vitest starts with the largest files. These are small but slow, and would run last, with the other cores idle. */
const SLOW = /test\/(fuzz|conformance|manual|judges\/(web|package|corpus))/;

class SlowFirst extends BaseSequencer {
  async sort(files) {
    const isSlow = ({ moduleId }) => Number(SLOW.test(moduleId));
    return (await super.sort(files)).sort((a, b) => isSlow(b) - isSlow(a));
  }
}

export default defineConfig({
  // Tests run the built modules. Vitest's own loader would make every call between them several times as slow.
  resolve: { alias: [{ find: /^(\.\.\/)+src\//, replacement: DIST }] },
  test: {
    server: { deps: { external: [/\/dist\//] } },
    setupFiles: ['test/support/setup.ts'],
    // A worker goes from file to file, which saves loading and compiling the modules for each.
    projects: [
      {
        extends: true,
        test: { name: 'shared', include: ['test/**/*.test.ts'], exclude: ISOLATED, isolate: false },
      },
      { extends: true, test: { name: 'isolated', include: ISOLATED } },
    ],
    sequence: { sequencer: SlowFirst },
    restoreMocks: true,
    unstubEnvs: true,
    // .ci/run counts its closing line from this report.
    reporters: process.env.TEST_REPORT
      ? ['default', ['json', { outputFile: process.env.TEST_REPORT }]]
      : ['default'],
    // Tests assert results, never speed; the limit only catches a hang.
    testTimeout: 600_000,
    hookTimeout: 600_000,
  },
});
