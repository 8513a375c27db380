// Compiles each kernels/NAME.ts from AssemblyScript to WebAssembly, and writes them all into one module, as Base64.
// So a kernel needs no file of its own at run time, and goes into any bundle. Folders in kernels/ hold shared code.
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';

const OUTPUT = 'dist/codecs/kernels/binaries.js';
/** Loading the compiler takes longer than the rest of the build, so the last result is kept. */
const CACHE = 'node_modules/.cache/flashfs-kernels';
/** Once any memory has grown, V8 checks every use of a typed array. So each starts with 4 MiB, free until touched. */
const MEMORY = ['--initialMemory', '64'];
const FLAGS = ['-O3', '--noAssert', '--runtime', 'stub', '--enable', 'simd', '--use', 'abort=', ...MEMORY];

/** AssemblyScript's `@inline` on a function is not TypeScript, so the source has it as a comment, for the linter. */
function readFile(path) {
  return existsSync(path) ? readFileSync(path, 'utf8').replace(/^\/\/ @inline$/gm, '@inline') : null;
}

async function compile(file) {
  const asc = await import('assemblyscript/asc');
  let binary;
  const writeFile = (_, contents) => {
    binary = contents;
  };
  const { error, stderr } = await asc.main([`kernels/${file}`, '--outFile', 'wasm', ...FLAGS], {
    readFile,
    writeFile,
  });
  if (error) throw new Error(`kernels/${file} does not compile:\n${stderr}`);
  return Buffer.from(binary).toString('base64');
}

const sources = readdirSync('kernels', { recursive: true })
  .filter((file) => file.endsWith('.ts'))
  .sort();
const hash = createHash('sha256')
  .update(readFileSync('scripts/build-kernels.js'))
  .update(readFileSync('node_modules/assemblyscript/package.json'));
for (const file of sources) hash.update(file).update(readFileSync(`kernels/${file}`));
const cached = `${CACHE}/${hash.digest('hex')}.js`;

if (!existsSync(cached)) {
  const binaries = {};
  for (const file of sources.filter((path) => !/[\\/]/.test(path)))
    binaries[file.replace(/\.ts$/, '')] = await compile(file);
  mkdirSync(CACHE, { recursive: true });
  writeFileSync(cached, `export const BINARIES = ${JSON.stringify(binaries, undefined, 2)};\n`);
}
writeFileSync(OUTPUT, readFileSync(cached));
