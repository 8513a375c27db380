import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    // Tests assert results, never speed; the limit only catches a hang.
    testTimeout: 600_000,
    hookTimeout: 600_000,
  },
});
