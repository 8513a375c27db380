// The package as a stranger gets it: installed outside the checkout, from a tarball and from git.
import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { hasProgram, PROJECT, run, scratch } from '../support/cli.js';
import { examplesIn } from '../support/manual.js';
import { noise } from '../support/trees.js';

// What `npm test` sets would point npm back at the checkout.
const cleared = Object.keys(process.env).filter((name) =>
  /^npm_(package|lifecycle|config_(local_|global_)?prefix)/.test(name),
);
const env = {
  ...Object.fromEntries(cleared.map((name) => [name, undefined])),
  npm_config_prefer_offline: 'true',
};

function succeed(cwd, script, more = {}) {
  const { status, stdout, stderr } = run('bash', ['-euc', script], { cwd, env: { ...env, ...more } });
  expect(status, stdout + stderr).toBe(0);
  return stdout;
}

/** Packing builds, which must not happen under the other tests. */
function clone(at) {
  const names = succeed(PROJECT, 'git ls-files -z --cached --others --exclude-standard').split('\0');
  for (const name of names.filter((each) => each && existsSync(join(PROJECT, each))))
    cpSync(join(PROJECT, name), at('clone', name), { verbatimSymlinks: true });
  mkdirSync(at('app/tree'), { recursive: true });
  writeFileSync(at('app/package.json'), '{"type": "module"}');
  // Enough for the worker threads to start.
  writeFileSync(at('app/tree/large'), Buffer.from(noise(12 << 20).toString('hex')));
}

// The image is the same if every worker dies, so this watches for one that reports a finished batch.
const SPY = `const threads = require('node:worker_threads');
const { Worker } = threads;
const { notify } = Atomics;
threads.Worker = function (script, options) {
  return new Worker(script, { ...options, execArgv: ['--require', __filename] });
};
if (!threads.isMainThread)
  Atomics.notify = (...args) => (require('node:fs').writeFileSync('worker-worked', ''), notify(...args));`;

function expectSymlinksWork(at, flashfs) {
  writeFileSync(at('app/ini'), '[a]\nmode=ubi\nvol_id=0\nvol_name=a\nvol_flags=autoresize\nimage=ubifs\n');
  const script = `mkdir links small; echo hello >small/a
    for tool in mkfs.jffs2 sumtool mkfs.ubifs ubinize; do ln -s ../node_modules/.bin/flashfs links/$tool; done
    links/mkfs.jffs2 -d small -o jffs2; links/sumtool -i jffs2 -o summed
    links/mkfs.ubifs -d small -m 2048 -e 126976 -c 64 -x zstd ubifs; links/ubinize -m 2048 -p 128KiB -o ubi ini
    ${flashfs} cat summed /a; ${flashfs} cat ubi /a`;
  expect(succeed(at('app'), script)).toBe('hello\nhello\n');
}

// Without its thread's script, the library would still build, but hold up the event loop.
const BUILDS_BESIDE = `import { buildImage } from 'flashfs';
let turns = 0;
const onProgress = () => setImmediate(() => turns++);
await buildImage(() => console.log(turns > 0), { type: 'jffs2', source: 'tree', onProgress });`;

function expectWorks(at, flashfs) {
  writeFileSync(at('app/spy.cjs'), SPY);
  succeed(at('app'), `${flashfs} mkfs -t jffs2 -j 2 tree image`, {
    NODE_OPTIONS: `--require ${at('app/spy.cjs')}`,
  });
  expect(existsSync(at('app/worker-worked'))).toBe(true);
  expect(succeed(at('app'), `${flashfs} dump --block 0 image`)).toContain('large');
  expect(succeed(at('app'), `${flashfs} fsck image`)).toBe('image: jffs2, clean\n');
  succeed(at('app'), `${flashfs} diff tree image; ${flashfs} map image --html map.html`);
  expect(readFileSync(at('app/map.html'), 'utf8')).toContain('<script');
  expect(succeed(at('app'), `${flashfs} ui -o page.html; head page.html`)).toContain('worker-src blob:');
  expectSymlinksWork(at, flashfs);
}

describe.skipIf(!hasProgram('git') || !existsSync(join(PROJECT, '.git')))('the package', () => {
  it("works from the README's install line, and from its tarball with types", () => {
    const at = scratch();
    clone(at);
    const [install] = examplesIn('README.md', 'sh');
    symlinkSync(join(PROJECT, 'node_modules'), at('clone/node_modules'));
    const lines = install.replace('npm ci && ', '').replaceAll('~/.local', at('local'));
    expect(succeed(at('clone'), lines)).toMatch(/demo.img: jffs2, clean\n.*hostname/s);

    const tarball = readdirSync(at('clone')).find((name) => name.endsWith('.tgz'));
    const packed = succeed(at('clone'), `tar -tf ${tarball}`).split('\n');
    expect(packed.filter((name) => !name.includes('/docs/')).length).toBeLessThan(30);
    succeed(at('app'), `npm install ${at('clone', tarball)}`);
    expectWorks(at, 'npx --no flashfs');
    writeFileSync(at('app/beside.js'), BUILDS_BESIDE);
    expect(succeed(at('app'), 'node beside.js')).toBe('true\n');
    const programs = examplesIn('docs/library.md', 'ts');
    for (const [index, program] of programs.entries()) writeFileSync(at(`app/example${index}.ts`), program);
    const types = `--typeRoots ${join(PROJECT, 'node_modules/@types')} --types node`;
    succeed(
      at('app'),
      `${join(PROJECT, 'node_modules/.bin/tsc')} --noEmit --strict --module nodenext --target es2023 ${types} example*.ts`,
    );
  });

  it('works from a git URL', () => {
    const at = scratch();
    clone(at);
    succeed(at('clone'), 'git init -q; git add -A; git -c user.name=test -c user.email= commit -qm test');
    succeed(at('app'), `npm install git+file://${at('clone')}`);
    expectWorks(at, 'npx --no flashfs');
  });
});
