import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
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
