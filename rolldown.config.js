// Bundles the modules that tsc has left in dist/ into dist/bundle/, which is what the package ships.
import { readFileSync, rmSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import { defineConfig } from 'rolldown';
import { asSeparateModules } from './scripts/command/modules.js';

rmSync('dist/bundle', { recursive: true, force: true });

const BUNDLED = ['chalk/license', 'commander/LICENSE', 'crc-32/LICENSE', 'diff/LICENSE', 'zstddec/LICENSE'];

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

// A worker seldom calls these packages, and loading them would be a third of the time that its script takes to start.
const lazyPackages = {
  name: 'lazy-packages',
  renderChunk: (code) =>
    code.replace(
      /require\("(pako|@noble\/[^"]+)"\)/g,
      'new Proxy({}, { get: (known, key) => (known[key] ??= $&[key]) })',
    ),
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
  input: {
    index: './dist/library/node/index.js',
    engine: './dist/library/engine.js',
    thread: './dist/library/node/thread.js',
  },
  platform: 'neutral',
  // Node's modules and our dependencies: whatever is not named by a path.
  external: (id) => !id.startsWith('.') && !isAbsolute(id),
  logLevel: 'warn',
  output: { dir: 'dist/bundle', chunkFileNames: 'shared.js' },
};

export default defineConfig([
  library,
  asSeparateModules(bundle('main', 'dist/commands/main.js', [licences, noColourDetection])),
  bundle('writer', 'dist/node/threads/writer.js', []),
  bundle('file-thread', 'dist/node/folder/file-thread.js', []),
  bundle('worker', 'dist/node/threads/worker.js', [lazyPackages]),
]);
