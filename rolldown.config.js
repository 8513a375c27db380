// The command is also bundled into one CommonJS file, which starts several times as fast as hundreds of modules.
import { readFileSync } from 'node:fs';
import { defineConfig } from 'rolldown';

const BUNDLED = ['chalk/license', 'commander/LICENSE', 'crc-32/LICENSE', 'fzstd/LICENSE'];

const licences = {
  name: 'licences',
  generateBundle() {
    const texts = BUNDLED.map((path) => `${path}\n\n${readFileSync(`node_modules/${path}`, 'utf8')}`);
    this.emitFile({ type: 'asset', fileName: 'LICENSES.txt', source: texts.join('\n\n') });
  },
};

export default defineConfig({
  input: { main: 'dist/commands/main.js' },
  platform: 'node',
  external: ['pako'],
  plugins: [licences],
  logLevel: 'warn',
  output: {
    dir: 'dist/bundle',
    format: 'cjs',
    entryFileNames: '[name].cjs',
    chunkFileNames: '[name].cjs',
    comments: false,
  },
});
