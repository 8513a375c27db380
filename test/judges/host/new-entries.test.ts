import { writeFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { flashfs, hasProgram, run, scratch } from '../../support/cli.js';
import { inspect } from '../../support/images.js';

const ACLS = { named: 'u::rwx,u:33:rwx,g::r-x,m::rwx,o::---', plain: 'u::rwx,g::rwx,o::r--' };

it.runIf(hasProgram('setfacl'))(
  "gives new entries the modes, groups and ACLs that the host's Linux does",
  async () => {
    const at = scratch();
    const shell = (lines) =>
      expect(run('sh', ['-ec', ['umask 022', ...lines].join('\n')], { cwd: at() }).status).toBe(0);
    const build = (image) =>
      expect(flashfs(['mkfs', '-t', 'f2fs', '--size', '64M', '--xattrs', at('root'), at(image)]).status).toBe(
        0,
      );
    shell([
      'mkdir -p root/named root/plain source/sub; echo a >source/sub/a; echo b >source/b; chmod 751 source/b',
      ...Object.entries(ACLS).map(([name, acl]) => `setfacl -dm ${acl} root/${name}`),
      'chgrp 50 root/named; chmod g+s root/named',
    ]);
    build('edited');
    const folders = Object.keys(ACLS);
    shell(
      folders.map(
        (name) => `cp -R source root/${name}; (cd root/${name}; mkdir -p x/y; mkfifo p; ln -s p l)`,
      ),
    );
    build('expected');

    const lines = (name) => [
      `put ${at('source')} /${name}`,
      `mkdir -p /${name}/x/y`,
      `mknod /${name}/p p`,
      `ln -s p /${name}/l`,
    ];
    writeFileSync(at('script'), folders.flatMap(lines).join('\n'));
    expect(flashfs(['edit', at('edited'), at('script')]).status).toBe(0);
    const metadataOf = async (image) =>
      (await inspect(at(image))).entries.map(({ path, mode, gid, xattrs }) => ({ path, mode, gid, xattrs }));
    expect(await metadataOf('edited')).toEqual(await metadataOf('expected'));
  },
);

it.runIf(hasProgram('sefcontext_compile'))(
  'reads a compiled file_contexts as the text that it was made from',
  async () => {
    const at = scratch();
    const rules = [
      '/a/b u:r:plain:s0',
      '/.* u:r:any:s0',
      '/a(/.*)? u:r:a:s0',
      '/a/.* -l u:r:link:s0',
      '/a/n\\.o <<none>>',
    ];
    writeFileSync(at('text'), rules.join('\n'));
    run('sh', ['-ec', 'mkdir -p root/a; cd root; touch a/b a/c a/n.o z; ln -s b a/l'], { cwd: at() });
    const labelsFrom = async (contexts) => {
      expect(
        flashfs(['mkfs', '-t', 'jffs2', '--file-contexts', at(contexts), at('root'), at(`${contexts}.img`)])
          .status,
      ).toBe(0);
      return (await inspect(at(`${contexts}.img`))).entries.map(({ xattrs }) => JSON.stringify(xattrs));
    };
    const expected = await labelsFrom('text');
    expect(new Set(expected).size).toBe(5);
    for (const flags of [[], ['-r']]) {
      expect(run('sefcontext_compile', [...flags, '-o', at('compiled'), at('text')]).status).toBe(0);
      expect(await labelsFrom('compiled')).toEqual(expected);
    }
  },
);
