// Bundles the modules that tsc has left in dist/ into dist/bundle/, which is what the package ships.
// The command is one CommonJS file, which starts several times as fast as hundreds of modules.
import { readFileSync, rmSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import { defineConfig } from 'rolldown';

// V8 would accept the cached code of an earlier bundle of the same length.
rmSync('dist/bundle', { recursive: true, force: true });

const BUNDLED = ['chalk/license', 'commander/LICENSE', 'crc-32/LICENSE', 'zstddec/LICENSE'];

const licences = {
  name: 'licences',
  generateBundle() {
    const texts = BUNDLED.map((path) => `${path}\n\n${readFileSync(`node_modules/${path}`, 'utf8')}`);
    texts.push(
      '@hpcc-js/wasm-zstd ships no licence file. It is under the Apache License 2.0, as crc-32 is above.',
    );
    this.emitFile({ type: 'asset', fileName: 'LICENSES.txt', source: texts.join('\n\n') });
  },
};

// The command decides on colour itself, and chalk's own detection would load Node's terminal and network code.
const noColourDetection = {
  name: 'no-colour-detection',
  load: (id) => (id.includes('supports-color') ? 'export default {};' : undefined),
};

// launch.cts then reads the file as it is: decoding and wrapping it would take a tenth of a short command's time.
const asciiFunction = {
  name: 'ascii-function',
  generateBundle(_, { 'main.cjs': chunk }) {
    const escaped = (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
    chunk.code = `(function (exports, require, __filename) {${chunk.code.replace(/[^\t-~]/g, escaped)}\n})`;
  },
};

const bundle = (name, input, plugins) => ({
  input: { [name]: input },
  platform: 'node',
  external: ['pako', /^@noble\//],
  // Where there is a `fetch`, zstddec decodes its own code with it, and loading Node's takes 40 ms.
  transform: { define: { fetch: 'undefined' } },
  plugins,
  logLevel: 'warn',
  output: {
    dir: 'dist/bundle',
    format: 'cjs',
    entryFileNames: '[name].cjs',
    codeSplitting: false,
    comments: false,
  },
});

// The two entries share their chunks, so that a program which imports both has one FlashfsError and one registry.
const library = {
  input: { index: './dist/node/index.js', engine: './dist/engine/index.js' },
  platform: 'neutral',
  // Node's modules and our dependencies: whatever is not named by a path.
  external: (id) => !id.startsWith('.') && !isAbsolute(id),
  logLevel: 'warn',
  output: { dir: 'dist/bundle', chunkFileNames: 'shared.js' },
};

export default defineConfig([
  library,
  bundle('main', 'dist/commands/main.js', [licences, noColourDetection, asciiFunction]),
  bundle('writer', 'dist/node/threads/writer.js', []),
  bundle('file-thread', 'dist/node/folder/file-thread.js', []),
  bundle('worker', 'dist/node/threads/worker.js', []),
]);
