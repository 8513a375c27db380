import { writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { FORMATS } from '../../src/engine/registry.js';
import { editImage } from '../../src/node/index.js';
import { flashfs, scratch } from '../support/cli.js';
import { buildBytes, inspect, saved } from '../support/images.js';
import { dir, file } from '../support/trees.js';

const LABEL = 'security.selinux';
const labelled = (type) => ({ xattrs: { [LABEL]: Buffer.from(`u:object_r:${type}:s0\0`) } });
const tree = () =>
  dir({
    bin: dir({ old: file('1', labelled('old')) }, labelled('bin')),
    team: dir({}, { mode: 0o2775, gid: 50 }),
  });

async function summaryOf(path) {
  const { entries } = await inspect(path);
  const describeEntry = ({ mode, uid, gid, xattrs = {} }) => {
    const label =
      Buffer.from(xattrs[LABEL] ?? '', 'hex')
        .toString()
        .split(':')[2] ?? '-';
    return `${mode} ${uid}:${gid} ${label}${xattrs['security.capability'] ? ' capable' : ''}`;
  };
  return Object.fromEntries(entries.map((entry) => [entry.path, describeEntry(entry)]));
}

const EDITABLE = FORMATS.filter(({ trialDevices, limits }) => trialDevices && limits.xattrs);

it.each(EDITABLE)(
  "gives new entries their directory's group and label in $name",
  async ({ name, trialDevices }) => {
    const path = saved(buildBytes(name, tree(), Object.values(trialDevices)[0]));
    const findings = [];
    const change = (image) => {
      image.writeFile('/bin/new', 'x');
      image.symlink('new', '/bin/link');
      image.writeFile('/bin/old', '2');
      image.mkdir('/team/a/b', { parents: true, mode: 0o700 });
      image.writeFile('/team/own', 'x', { owner: { uid: 1, gid: 2 } });
    };
    await editImage(path, change, { onFinding: (finding) => findings.push(finding) });
    expect(await summaryOf(path)).toMatchObject({
      '/bin/new': '0644 0:0 bin',
      '/bin/link': '0777 0:0 bin',
      '/bin/old': '0644 0:0 old',
      '/team/a': '2755 0:50 -',
      '/team/a/b': '2700 0:50 -',
      '/team/own': '0644 1:2 -',
    });
    expect(findings.filter(({ code }) => code === 'label-inherited')).toMatchObject([
      { severity: 'note', paths: ['/bin/new', '/bin/link'] },
    ]);
  },
);

describe("Android's files in an edit", () => {
  it.each(['vendor/', ''])(
    "label and own what it writes, with '%s' before the paths of fs_config",
    async (prefix) => {
      const at = scratch();
      const path = saved(buildBytes('f2fs', tree()));
      writeFileSync(at('contexts'), '/vendor/bin/.* u:object_r:exec:s0\n/vendor/bin/.* -d u:object_r:sub:s0');
      writeFileSync(
        at('config'),
        `${prefix}bin/old 1 2000 0750\n${prefix}bin/d* 0 2000 0755 capabilities=0x2000`,
      );
      const put = (target, flags = '') => `put ${at('config')} ${target} ${flags}`;
      const script = [
        put('/bin/old'),
        put('/bin/daemon'),
        put('/bin/d2', '--mode 700'),
        'mkdir /bin/x /team/y',
      ];
      writeFileSync(at('script'), script.join('\n'));
      const files = [
        '--file-contexts',
        at('contexts'),
        '--fs-config',
        at('config'),
        '--mount-point',
        '/vendor',
      ];
      const { status, stderr } = flashfs(['edit', path, at('script'), ...files]);
      expect(status, stderr).toBe(0);
      expect(await summaryOf(path)).toMatchObject({
        '/bin': '0755 0:0 bin',
        '/bin/old': '0750 1:2000 exec',
        '/bin/daemon': '0755 0:2000 exec capable',
        '/bin/d2': '0700 0:2000 exec capable',
        '/bin/x': '0755 0:0 sub',
      });
      expect(stderr).toMatch(/2 entries got no owner or mode from/);
      expect(stderr).toMatch(/1 entry matched no rule/);
      expect(flashfs(['mkdir', path, '/z', '-o', at('contexts'), ...files]).status).toBe(2);
    },
  );
});

it("gives new F2FS entries their directory's flags, as far as their type can have them", async () => {
  const flags = ['sync', 'nodump', 'noatime', 'dirsync'];
  const path = saved(buildBytes('f2fs', dir({ d: dir({}, { flags }) })));
  const inherited = await editImage(path, (image) => {
    image.mkdir('/d/dir');
    image.writeFile('/d/file', 'x');
    image.symlink('file', '/d/link');
    return image.list('/d').map((entry) => entry.flags);
  });
  expect(inherited).toEqual([flags, ['sync', 'nodump', 'noatime'], ['nodump', 'noatime']]);
});
