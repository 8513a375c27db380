// Starts the bundled command quickly. Compiling the bundle, and loading modules that most commands never call, would
// take longer than listing a small image does. So V8's compiled code comes from a cache that the build has written,
// and those modules are loaded when one of their members is first used.
import fs = require('node:fs');
import vm = require('node:vm');

type Main = (argv: string[]) => Promise<number>;

const BUNDLE = `${__dirname}/../bundle/main.cjs`;
/** V8's compiled code, from a build with this very Node. */
const CACHE = `${__dirname}/../bundle/main-${process.version}-${process.platform}-${process.arch}.cache`;
const LAZY =
  /^(pako|@noble\/.*|node:(child_process|crypto|stream|timers\/promises|tty|zlib|stream\/promises))$/;

function requireLazily(name: string): unknown {
  if (!LAZY.test(name)) return require(name);
  let loaded: Record<PropertyKey, unknown> | undefined;
  const get = (_: object, key: PropertyKey): unknown => {
    loaded ??= require(name) as Record<PropertyKey, unknown>;
    return loaded[key];
  };
  return new Proxy({}, { get });
}

function readCache(): Buffer | undefined {
  try {
    return fs.readFileSync(CACHE);
  } catch {
    return undefined;
  }
}

function load(): { main: Main; saveCache: () => void } {
  const source = fs.readFileSync(BUNDLE, 'latin1');
  const script = new vm.Script(source, { filename: BUNDLE, cachedData: readCache() });
  const exported: { main?: Main } = {};
  script.runInThisContext()(exported, requireLazily, BUNDLE);
  return { main: exported.main as Main, saveCache: () => fs.writeFileSync(CACHE, script.createCachedData()) };
}

export = { load };
