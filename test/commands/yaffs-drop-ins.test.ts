import { chmodSync, mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { flashfs, scratch } from '../support/cli.js';
import { inspect } from '../support/images.js';
import { prose, sha256 } from '../support/trees.js';

const CONTENT = prose(13_893);

function setUp() {
  const at = scratch();
  mkdirSync(at('system/bin'), { recursive: true });
  writeFileSync(at('system/bin/sh'), CONTENT);
  for (const name of ['a', 'b', 'c', 'd', 'e', 'f']) writeFileSync(at('system', name), '');
  chmodSync(at('system'), 0o700);
  const call = (line) => flashfs(line.split(' '), { cwd: at() });
  const build = async (line) => {
    const { status, stderr } = call(line);
    expect(status, stderr).toBe(0);
    const { info, entries } = await inspect(at('image'));
    const [root] = call('ls -d --json image /').json();
    return {
      info,
      stderr,
      files: Object.fromEntries([root, ...entries].map((entry) => [entry.path, entry])),
    };
  };
  return { at, call, build };
}

describe('mkyaffs2', () => {
  it.each([
    ['--all-root', 'yaffs2', { pageSize: 2048, oobSize: 64, tagsOffset: 2, tagsEcc: true, endian: 'little' }],
    ['--all-root -e --yaffs-ecclayout -p 4096', 'yaffs2', { oobSize: 128, tagsOffset: 0, endian: 'big' }],
    ['--all-root -p 512', 'yaffs1', { oobSize: 16, tagsOffset: 8 }],
    ['--all-root -o oob', 'yaffs2', { tagsLayout: '2:6,16:8,32:8,48:6' }],
  ])('%s has the layout of the original', async (flags, format, geometry) => {
    const { at, build } = setUp();
    const layout = new Uint32Array(82);
    layout.set([2, 6, 16, 8, 32, 8, 48, 8], 66);
    writeFileSync(at('oob'), layout);
    const { info, files } = await build(`mkyaffs2 ${flags} system image`);
    expect(info).toMatchObject({ format, geometry });
    expect(files['/'].mode).toBe('0755');
    expect(files['/bin/sh']).toMatchObject({ uid: 0, gid: 0, sha256: sha256(CONTENT) });
  });

  it('names what is wrong with an OOB layout, and overwrites no input', () => {
    const { at, call } = setUp();
    writeFileSync(at('oob'), 'x'.repeat(400));
    expect(call('mkyaffs2 -o oob system image').stderr).toContain("ends beyond the OOB's 64 bytes");
    expect(call('mkyaffs2 system system/a').stderr).toContain('inside the source folder');
  });
});

describe('mkyaffs2image', () => {
  it("fills the last block and leaves out the root's mode, as Aleph One's does", async () => {
    const { at, build } = setUp();
    const { info, files } = await build('mkyaffs2image system image convert');
    expect(info.geometry).toMatchObject({ pageSize: 2048, oobSize: 64, tagsOffset: 0, endian: 'big' });
    expect(statSync(at('image')).size).toBe(64 * 2112);
    expect(readFileSync(at('image')).at(-3000)).toBe(0xff);
    expect(files['/'].mode).toBe('0755');
  });

  it("takes the line of Android's build", async () => {
    const { at, build } = setUp();
    writeFileSync(at('contexts'), '/system(/.*)? u:object_r:system_file:s0\n');
    const { info, files, stderr } = await build(
      'mkyaffs2image -f -c 4096 -s 128 system image contexts system',
    );
    expect(stderr).toContain('Android 5');
    expect(info.geometry).toMatchObject({ pageSize: 4096, oobSize: 128, tagsOffset: 0 });
    expect(files).toMatchObject({
      '/': { uid: 0, gid: 0, mode: '0755' },
      '/a': { uid: 0, gid: 0, mode: '0644' },
      '/bin/sh': { uid: 0, gid: 2000, mode: '0755' },
    });
    expect(Buffer.from(files['/a'].xattrs['security.selinux'], 'hex').toString()).toBe(
      'u:object_r:system_file:s0\0',
    );

    writeFileSync(at('fs_config'), 'system/bin/sh 1 2 0700\n');
    const own = await build('mkyaffs2image -f --fs-config fs_config system image');
    expect(own.files['/bin/sh']).toMatchObject({ uid: 1, gid: 2, mode: '0700' });
  });

  it('refuses -f for another folder, and a stray operand', () => {
    const { call } = setUp();
    expect(call('mkyaffs2image -f system/bin image').stderr).toContain('ends in system or data');
    expect(call('mkyaffs2image 1 system image').status).toBe(2);
  });
});
