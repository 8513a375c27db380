// The manual's examples, run as they are written, and its links and lists.
import { cpSync, existsSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { BIN, PROJECT, run, SAMPLE_TREE, scratch } from './support/cli.js';
import { buildBytes } from './support/images.js';
import { examplesIn, pageText } from './support/manual.js';
import { dir, file, prose } from './support/trees.js';

const PAGES = [
  'README.md',
  ...readdirSync(join(PROJECT, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];

/** A folder with the files that the examples speak of, and flashfs installed. */
function readersFolder() {
  const at = scratch();
  for (const folder of ['bin', 'node_modules', 'samples']) mkdirSync(at(folder));
  symlinkSync(BIN, at('bin/flashfs'));
  symlinkSync(PROJECT, at('node_modules/flashfs'));
  for (const folder of ['rootfs', 'samples/rootfs'])
    cpSync(SAMPLE_TREE, at(folder), { recursive: true, verbatimSymlinks: true });
  const used = buildBytes('jffs2', dir({ etc: dir({ passwd: file('root\n'), hostname: file('old\n') }) }), {
    size: 1 << 20,
  });
  const overlay = dir({ upper: dir({ etc: dir({ config: dir({ network: file('lan\n') }) }) }) });
  const files = {
    'dump.bin': used,
    'openwrt.bin': Buffer.concat([
      prose(1 << 17),
      buildBytes('jffs2', overlay, { size: 1 << 19, endian: 'big' }),
    ]),
    passwd: 'root:x:0:0::/root:/bin/sh\n',
    'device_table.txt': '/dev d 755 0 0 - - - - -\n/dev/console c 600 0 0 5 1 - - -\n',
    'fs_config.txt': 'vendor/etc/hostname 0 2000 0640 capabilities=0x0\n',
    file_contexts: '/vendor(/.*)? u:object_r:vendor_file:s0\n',
  };
  for (const [name, content] of Object.entries(files)) writeFileSync(at(name), content);
  return at;
}

describe('examples', () => {
  // Installing is the package test's job.
  it.each(['README.md', 'docs/recipes.md'])('the commands in %s work', (page) => {
    const at = readersFolder();
    const scripts = examplesIn(page, 'sh').filter((script) => !/^npm /m.test(script));
    expect(scripts).not.toHaveLength(0);
    for (const script of scripts) {
      const env = { PATH: `${at('bin')}:${process.env.PATH}` };
      const { status, stderr } = run('bash', ['-euxc', script], { cwd: at(), env });
      expect(status, stderr).toBe(0);
    }
  });

  it('the programs in docs/library.md print what they say', () => {
    const at = readersFolder();
    for (const program of examplesIn('docs/library.md', 'ts')) {
      writeFileSync(at('example.mjs'), program);
      const { stdout, stderr } = run(process.execPath, ['example.mjs'], { cwd: at() });
      const promised = [...program.matchAll(/console\.log.*\/\/ (.*)/g)].map(([, line]) => `${line}\n`);
      expect(promised).not.toHaveLength(0);
      expect({ stdout, stderr }).toEqual({ stdout: promised.join(''), stderr: '' });
    }
  });
});

const anchorsOf = (text) =>
  [...text.matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

it.each(PAGES)('the links in %s lead somewhere', (page) => {
  const links = [...pageText(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)];
  const broken = links.filter(([, path, anchor]) => {
    const target = path ? join(dirname(page), path) : page;
    return !existsSync(join(PROJECT, target)) || (anchor && !anchorsOf(pageText(target)).includes(anchor));
  });
  expect(broken.map(([link]) => link)).toEqual([]);
});

it('docs/fsck.md has each finding that the source spells out', () => {
  const sources = readdirSync(join(PROJECT, 'src'), { recursive: true }).filter((name) =>
    name.endsWith('.ts'),
  );
  const codes = sources.flatMap((name) =>
    [...pageText(join('src', name)).matchAll(/\bcode: '([a-z-]+)',/g)].map(([, code]) => code),
  );
  const manual = pageText('docs/fsck.md');
  expect(codes.length).toBeGreaterThan(20);
  expect([...new Set(codes)].filter((code) => !manual.includes(`\`${code}\``))).toEqual([]);
});
