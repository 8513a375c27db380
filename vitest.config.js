import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const DIST = fileURLToPath(new URL('dist/', import.meta.url));

export default defineConfig({
  // Tests run the built modules. Vitest's own loader would make every call between them several times as slow.
  resolve: { alias: [{ find: /^(\.\.\/)+src\//, replacement: DIST }] },
  test: {
    server: { deps: { external: [/\/dist\//] } },
    setupFiles: ['test/support/setup.ts'],
    include: ['test/**/*.test.ts'],
    // .ci/run counts its closing line from this report.
    reporters: process.env.TEST_REPORT
      ? ['default', ['json', { outputFile: process.env.TEST_REPORT }]]
      : ['default'],
    maxWorkers: '100%',
    // Tests assert results, never speed; the limit only catches a hang.
    testTimeout: 600_000,
    hookTimeout: 600_000,
  },
});
