// Starts the bundled command quickly. A run needs a small part of its thousand modules, and compiling or initialising
// them all would take longer than listing a small image does. So a module is loaded when one of its exports is first
// used, and V8's compiled code for it comes from a cache that the build has written.
import fs = require('node:fs');
import vm = require('node:vm');

type Main = (argv: string[], programPath?: string) => Promise<number>;
type Exports = Record<PropertyKey, unknown>;
type Module = (
  exports: Exports,
  require: (id: number | string) => unknown,
  loadNow: typeof fillNow,
  filename: string,
) => void;

interface Launched {
  main: Main;
  /** For the build: the numbers of the modules that have been loaded so far. */
  loaded: number[];
  /** For the build: the scripts that hold them, by part. */
  scripts: Map<number, vm.Script>;
}

/**
 * Part 0 of this pack is JSON: for each module, the part that holds it. Every other part is a script that gives some
 * modules' functions, by number. Module 0 is the entry. The scripts in scripts/command/ write it.
 */
const BUNDLE = `${__dirname}/../bundle/main.pack`;
/** A pack with V8's compiled code for each part of the bundle, from a build with this very Node. */
const CACHE = `${__dirname}/../bundle/main-${process.version}-${process.platform}-${process.arch}.cache`;

/** Packages and Node's modules that take long to load, and that many commands never call. */
const LAZY =
  /^(pako|@noble\/.*|node:(child_process|crypto|module|os|stream|timers\/promises|tty|zlib|stream\/promises))$/;

const OFFSET_SIZE = 4;

/** Holds the part that was read last. Touching fresh memory would cost more than the reading. */
let scratch = Buffer.allocUnsafeSlow(256 * 1024);

/**
 * A pack is a list of byte strings, behind 32-bit offsets: where each starts, and where the last ends.
 * Its file stays open, so a command outlives an upgrade of the package.
 */
class PackFile {
  private readonly fd: number;
  private readonly offsets: DataView;

  constructor(path: string) {
    this.fd = fs.openSync(path, 'r');
    const offsetsSize = this.read(0, OFFSET_SIZE).readUInt32LE();
    this.offsets = new DataView(new Uint8Array(this.read(0, offsetsSize)).buffer);
  }

  /** The next read of any pack overwrites the bytes. */
  part(index: number): Buffer {
    const start = this.offsets.getUint32(index * OFFSET_SIZE, true);
    const end = this.offsets.getUint32((index + 1) * OFFSET_SIZE, true);
    return this.read(start, end - start);
  }

  private read(position: number, length: number): Buffer {
    if (length > scratch.length) scratch = Buffer.allocUnsafeSlow(length);
    return scratch.subarray(0, fs.readSync(this.fd, scratch, 0, length, position));
  }
}

function openCache(): PackFile | undefined {
  try {
    return new PackFile(CACHE);
  } catch {
    return undefined;
  }
}

/** How to fill each object that `lazyExports` has made. */
const fillers = new Map<Exports, (exports: Exports) => void>();

const NOT_LOADED = new Proxy(
  {},
  {
    get(_, key, exports: Exports): unknown {
      fillNow(exports);
      return exports[key];
    },
  },
);

function fillNow(exports: Exports): void {
  if (Object.getPrototypeOf(exports) !== NOT_LOADED) return;
  Object.setPrototypeOf(exports, Object.prototype);
  fillers.get(exports)?.(exports);
}

/** An empty object whose prototype has it filled at the first read. From then on it is as fast as any plain object. */
function lazyExports(fill: (exports: Exports) => void): Exports {
  const exports = Object.create(NOT_LOADED);
  fillers.set(exports, fill);
  return exports;
}

function requireOutside(name: string): unknown {
  // The same object, without the cost of setting it up as a module.
  if (name === 'node:process') return process;
  if (!LAZY.test(name)) return require(name);
  return lazyExports((exports) => Object.setPrototypeOf(exports, require(name)));
}

function load(): Launched {
  const bundle = new PackFile(BUNDLE);
  const cache = openCache();
  const partOfModule: number[] = JSON.parse(bundle.part(0).toString('latin1'));
  const loaded: number[] = [];
  const scripts = new Map<number, vm.Script>();
  const parts = new Map<number, Record<number, Module>>();
  const required = new Map<number | string, unknown>();

  function compile(part: number): Record<number, Module> {
    const source = bundle.part(part).toString('latin1');
    const code = cache?.part(part);
    const script = new vm.Script(source, {
      filename: `${BUNDLE}[${part}]`,
      cachedData: code?.length ? code : undefined,
    });
    const modules = script.runInThisContext();
    scripts.set(part, script);
    parts.set(part, modules);
    return modules;
  }

  function run(id: number, exports: Exports): void {
    const part = partOfModule[id];
    const modules = parts.get(part) ?? compile(part);
    loaded.push(id);
    modules[id](exports, requireLazily, fillNow, BUNDLE);
  }

  /** Takes the number of a module in the bundle, or the name of one outside it. */
  function requireLazily(id: number | string): unknown {
    let exports = required.get(id);
    if (exports === undefined) {
      exports = typeof id === 'string' ? requireOutside(id) : lazyExports((empty) => run(id, empty));
      required.set(id, exports);
    }
    return exports;
  }

  return { main: (requireLazily(0) as { main: Main }).main, loaded, scripts };
}

export = { load, BUNDLE, CACHE, OFFSET_SIZE };
