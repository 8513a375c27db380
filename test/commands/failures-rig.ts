import fs from 'node:fs';
import { gzipSync } from 'node:zlib';
import { expect } from 'vitest';
import { MIB } from '../../src/base/numbers.js';
import { BIN, run, scratch } from '../support/cli.js';
import { buildBytes } from '../support/images.js';
import { dir, file, noise } from '../support/trees.js';

const DATA = noise(60_000);
const IMAGE = buildBytes('jffs2', dir({ f: file(DATA) }));
/** Unpacks to 64 MiB. */
const BOMB = Buffer.concat(Array(64).fill(gzipSync(Buffer.alloc(MIB, 'ab'))));
export const isRoot = process.geteuid() === 0;
/** Root without its capabilities is held to a file's mode like any owner, and can still reach the checkout. */
export const AS_USER = isRoot ? 'setpriv --bounding-set=-all --inh-caps=-all' : '';

function contentsOf(at) {
  const names = fs.readdirSync(at(), { recursive: true }).sort();
  return names.map((name) => [name, fs.statSync(at(name)).isFile() && fs.readFileSync(at(name), 'latin1')]);
}

/** Runs a shell line in a fresh folder, and expects the folder to be the same afterwards. */
export function expectFailure(line, message, { as = '', before = 'true', after = 'true' } = {}) {
  const at = scratch();
  for (const name of ['src/sub', 'tmp']) fs.mkdirSync(at(name), { recursive: true });
  for (const [name, bytes] of Object.entries({ image: IMAGE, bomb: BOMB, old: 'old', 'src/f': DATA }))
    fs.writeFileSync(at(name), bytes);
  const old = contentsOf(at);
  const script = `${before}; ${as} "$0" "$1" ${line}; status=$?; ${after}; exit $status`;
  const { status, stderr } = run('sh', ['-c', script, process.execPath, BIN], {
    cwd: at(),
    env: { TMPDIR: 'tmp' },
  });
  expect([status, stderr]).toEqual([1, expect.stringMatching(`^flashfs: ${message}\n$`)]);
  expect(contentsOf(at)).toEqual(old);
}
