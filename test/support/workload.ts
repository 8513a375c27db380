// Random operations, applied both to a file system and to a plain tree that says what it should hold.
import { Random } from '../../src/base/random.js';
import { noise, prose } from './trees.js';

const parentOf = (path) => path.slice(0, path.lastIndexOf('/'));

export class Workload {
  /** By path. Hard links are one object. */
  nodes = new Map();

  /** `budget` is roughly how many bytes the files hold at most. */
  constructor(limits, seed, budget) {
    Object.assign(this, { limits, budget, random: new Random(seed) });
  }

  /** In the form of `snapshotOf`. `identity` follows a file through renames. */
  snapshot() {
    const links = new Map();
    for (const node of this.nodes.values()) links.set(node, (links.get(node) ?? 0) + 1);
    const snapshot = new Map(
      [...this.nodes].map(([path, node]) => {
        const xattrs = Object.entries(node.xattrs).map(([name, value]) => `${name}=${value}`);
        const entry = {
          ...node,
          xattrs: xattrs.sort().join(),
          ...(node.type === 'file' && { nlink: links.get(node) }),
        };
        return [path, Object.defineProperty(entry, 'identity', { value: node })];
      }),
    );
    return this.ballast ? snapshot.set('/ballast', this.ballast) : snapshot;
  }

  /** The next operation. `run` does it on a file system, and `commit` on the plain tree. */
  next(time) {
    for (;;) {
      const isFull =
        [...new Set(this.nodes.values())].reduce(
          (bytes, node) => bytes + 200 + (node.content?.length ?? 0),
          0,
        ) > this.budget;
      const kinds = isFull
        ? ['remove', 'truncate']
        : [
            'create',
            'create',
            'write',
            'write',
            'write',
            'write',
            'write',
            'truncate',
            'remove',
            'rename',
            'rename',
            'link',
            'chmod',
            'xattr',
          ];
      const step = this[this.random.pick(kinds)](time, isFull);
      if (step) return step;
    }
  }

  /** Takes up all the space but about `spare` bytes with a file that no later step touches. */
  fill(fs, time, spare) {
    const attributes = { type: 'file', mode: 0o600, uid: 0, gid: 0, mtime: time };
    const piece = noise(1 << 16);
    fs.create('/ballast', { ...attributes, atime: time, ctime: time });
    const size = () => fs.volume.stat(fs.volume.lookup(fs.volume.root, 'ballast')).size;
    try {
      for (let at = 0; ; at += piece.length) fs.write('/ballast', at, piece);
    } catch (error) {
      if (error.code !== 'no-space') throw error;
    }
    fs.truncate('/ballast', size() - spare);
    this.ballast = { ...attributes, nlink: 1, xattrs: '', content: Buffer.alloc(size(), piece) };
  }

  pathOf(test = () => true) {
    return this.random.pick([...this.nodes].filter(([, node]) => test(node)))?.[0];
  }

  anyName() {
    const parent = this.random.below(3) === 0 ? '' : (this.pathOf(({ type }) => type === 'dir') ?? '');
    return `${parent.length > 24 ? '' : parent}/n${this.random.below(9)}`;
  }

  touchParents(time, ...paths) {
    for (const path of paths) if (parentOf(path)) this.nodes.get(parentOf(path)).mtime = time;
  }

  hasChildren(path) {
    return [...this.nodes.keys()].some((other) => other.startsWith(`${path}/`));
  }

  create(time) {
    const { random } = this;
    const path = this.anyName();
    if (this.nodes.has(path)) return undefined;
    const type = random.pick(['file', 'file', 'file', 'file', 'dir', 'symlink', 'char', 'fifo']);
    const base = {
      type,
      mode: type === 'symlink' ? 0o777 : 0o600 + random.below(64),
      uid: random.below(99),
      gid: 5,
      mtime: time,
    };
    const [target, minor] = [`to/${random.below(1000)}`, random.below(200)];
    const extra = { symlink: { target }, char: { device: { major: 4, minor } } }[type];
    const shown = { symlink: { target }, char: { device: `4:${minor}` }, file: { content: Buffer.alloc(0) } }[
      type
    ];
    return {
      title: `create ${type} ${path}`,
      run: (fs) => fs.create(path, { ...base, ...extra, atime: time, ctime: time }),
      commit: () => {
        this.nodes.set(path, { ...base, ...shown, xattrs: {} });
        this.touchParents(time, path);
      },
    };
  }

  write(time) {
    const { random } = this;
    const path = this.pathOf(({ type }) => type === 'file');
    if (!path) return undefined;
    const node = this.nodes.get(path);
    const size = node.content.length;
    const offset = random.pick([
      0,
      size,
      random.below(size + 1),
      random.below(size + 1),
      size + random.below(this.budget / 8),
    ]);
    const length = 1 + random.below(random.pick([40, 700, 5000, Math.min(20_000, this.budget / 4)]));
    const bytes = random.pick([noise, noise, prose, prose, (n) => Buffer.alloc(n)])(
      length,
      random.below(1e6),
    );
    return {
      title: `write ${path} ${offset}+${length}`,
      path,
      run: (fs) => fs.write(path, offset, bytes),
      commit: () => {
        node.content = Buffer.concat([node.content], Math.max(size, offset + length)).fill(
          bytes,
          offset,
          offset + length,
        );
        node.mtime = time;
      },
    };
  }

  truncate(time, mustShrink) {
    const path = this.pathOf(({ type }) => type === 'file');
    const node = this.nodes.get(path);
    const size = node && this.random.below(node.content.length + (mustShrink ? 0 : 6000));
    if (!node || size === node.content.length) return undefined;
    return {
      title: `truncate ${path} ${size}`,
      run: (fs) => fs.truncate(path, size),
      commit: () => Object.assign(node, { content: Buffer.concat([node.content], size), mtime: time }),
    };
  }

  remove(time) {
    const path = this.pathOf();
    if (!path || this.hasChildren(path)) return undefined;
    return {
      title: `remove ${path}`,
      run: (fs) => fs.remove(path),
      commit: () => {
        this.nodes.delete(path);
        this.touchParents(time, path);
      },
    };
  }

  rename(time) {
    const [from, to] = [this.pathOf(), this.anyName()];
    const [source, target] = [this.nodes.get(from), this.nodes.get(to)];
    if (!source || source === target || to.startsWith(`${from}/`) || this.hasChildren(to)) return undefined;
    if (target && (source.type === 'dir') !== (target.type === 'dir')) return undefined;
    return {
      title: `rename ${from} ${to}`,
      run: (fs) => fs.rename(from, to),
      commit: () => {
        this.touchParents(time, from, to);
        for (const [path, node] of [...this.nodes].filter(
          ([each]) => each === from || each.startsWith(`${from}/`),
        )) {
          this.nodes.delete(path);
          this.nodes.set(to + path.slice(from.length), node);
        }
      },
    };
  }

  link(time) {
    const [existing, path] = [this.pathOf(({ type }) => type === 'file'), this.anyName()];
    if (!this.limits.hardLinks || !existing || this.nodes.has(path)) return undefined;
    return {
      title: `link ${existing} ${path}`,
      run: (fs) => fs.link(existing, path),
      commit: () => {
        this.nodes.set(path, this.nodes.get(existing));
        this.touchParents(time, path);
      },
    };
  }

  chmod() {
    const { random } = this;
    const path = this.pathOf();
    if (!path) return undefined;
    const changes = random.pick([
      { mode: random.below(0o10000) },
      { uid: random.below(60_000), gid: 1 },
      { mtime: 1 + random.below(1e9) },
    ]);
    if (this.nodes.get(path).type === 'symlink' && 'mode' in changes) return undefined;
    return {
      title: `set ${path} ${JSON.stringify(changes)}`,
      run: (fs) => fs.setAttributes(path, changes),
      commit: () => Object.assign(this.nodes.get(path), changes),
    };
  }

  xattr() {
    const { random } = this;
    const path = this.pathOf(({ type }) => type === 'file' || type === 'dir');
    if (!this.limits.xattrs || !path) return undefined;
    const { xattrs } = this.nodes.get(path);
    const [name, value] = [`user.k${random.below(3)}`, `v${random.below(4)}`];
    const removes = name in xattrs && random.below(2) === 0;
    return {
      title: `${removes ? 'remove' : 'set'} xattr ${path} ${name}`,
      run: (fs) => (removes ? fs.removeXattr(path, name) : fs.setXattr(path, name, Buffer.from(value))),
      commit: () => (removes ? Reflect.deleteProperty(xattrs, name) : Reflect.set(xattrs, name, value)),
    };
  }
}

const sameField = (a, b) => (Buffer.isBuffer(a) && Buffer.isBuffer(b) ? a.equals(b) : a === b);

/** Where two snapshots differ, in words. */
export function differences(actual, expected) {
  return [...new Set([...actual.keys(), ...expected.keys()])].flatMap((path) => {
    const [found, wanted] = [actual.get(path), expected.get(path)];
    if (!found || !wanted) return [`${path} is ${found ? 'unexpected' : 'missing'}`];
    const show = (value) => (Buffer.isBuffer(value) ? `${value.length} bytes` : value);
    return Object.keys({ ...found, ...wanted })
      .filter((field) => !sameField(found[field], wanted[field]))
      .map((field) => `${path}: ${field} is ${show(found[field])}, not ${show(wanted[field])}`);
  });
}

function isMixtureOf(content, versions) {
  if (versions.some((version) => version.equals(content))) return true;
  const sizes = versions.map(({ length }) => length);
  if (content.length < Math.min(...sizes) || content.length > Math.max(...sizes)) return false;
  // Bytes that a cut truncation was about to drop may be zeros already.
  const isDoomed = (byte, at) => byte === 0 && at >= Math.min(...sizes);
  return content.every((byte, at) => isDoomed(byte, at) || versions.some((version) => version[at] === byte));
}

/**
 * What a tree after a power cut has that it must not. `window` holds each state from the last sync to the
 * end of the operation that was cut: whatever they all agree on was synced, and nothing may be in none of them.
 */
export function violations(actual, window) {
  const found = [];
  for (const path of new Set([...actual.keys(), ...window[0].keys()])) {
    const entry = actual.get(path);
    const here = window.flatMap((state) => state.get(path) ?? []);
    if (!entry) {
      if (here.length === window.length) found.push(`${path} is lost`);
      continue;
    }
    // A file may show, under this name, what was written to it under another.
    const identities = new Set(here.map(({ identity }) => identity));
    const versions = window.flatMap((state) =>
      [...state.values()].filter(({ identity }) => identities.has(identity)),
    );
    if (versions.length === 0) found.push(`${path} never existed`);
    for (const field of versions.length > 0 ? Object.keys(entry) : []) {
      const values = versions.map((version) => version[field]).filter((value) => value !== undefined);
      // A rename that was cut may leave one link more, and a directory's time ahead of its entries.
      const isFree = (field === 'nlink' || (field === 'mtime' && entry.type === 'dir')) && window.length > 1;
      const isKnown =
        field === 'content' ? isMixtureOf(entry.content, values) : values.includes(entry[field]);
      if (!isKnown && !isFree) found.push(`${path} has a ${field} that it never had`);
    }
  }
  for (const [path, { identity }] of window[0]) {
    const names = window.map((state) =>
      [...state].filter(([, entry]) => entry.identity === identity).map(([name]) => name),
    );
    if (names.every((each) => each.length > 0) && !names.flat().some((name) => actual.has(name)))
      found.push(`${path} has lost every name`);
  }
  return found;
}
