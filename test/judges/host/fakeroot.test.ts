import { chmodSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { BIN, flashfs, hasProgram, run, scratch } from '../../support/cli.js';

const NOBODY = 65534;
const NET_RAW = `0100000200200000${'00'.repeat(12)}`;

const STAGE = String.raw`
  mkdir -p -- -s/dev; cd ./-s
  echo busybox >busybox; chown 7:8 busybox; chmod 4755 busybox; ln busybox sh
  setfattr -n security.capability -v 0x${NET_RAW} busybox
  echo secret >shadow; chmod 0 shadow
  ln -s busybox link; chown -h 3:4 link
  mknod -m 600 dev/console c 5 1; ln dev/console dev/tty
  mknod -m 660 "dev/$(printf 'a \351\nb')" b 259 300; mkfifo dev/fifo
  chown 9:9 dev; chmod 1750 dev; cd ..`;

/** Runs a script as a user who is not root, since root's chown would be real. */
function faking(program, script, at) {
  chmodSync(at(), 0o777);
  const env = { NODE: process.execPath, BIN, PSEUDO_PREFIX: '/usr', PSEUDO_LOCALSTATEDIR: at('pseudo') };
  const user = process.getuid() === 0 ? { uid: NOBODY, gid: NOBODY } : {};
  const text = `flashfs() { "$NODE" "$BIN" "$@"; }\n${script}`;
  const result = run(program, ['sh', '-ec', text], { cwd: at(), env, ...user });
  if (program === 'pseudo') run('pseudo', ['-S'], { env, ...user });
  return result;
}

function entriesOf(image) {
  const entries = flashfs(['ls', '-R', '--json', image]).json();
  return Object.fromEntries(entries.map((entry) => [entry.pathHex ?? entry.path, entry]));
}

describe.each(['fakeroot', 'pseudo'])('under %s', (program) => {
  const isMissing = !hasProgram(program) || !hasProgram('setfattr');

  it.skipIf(isMissing)('builds, compares and extracts what is faked', () => {
    const at = scratch();
    const script = `${STAGE}
      flashfs mkfs -t jffs2 --xattrs -- -s/ built
      flashfs mkfs.jffs2 --with-xattr --root=-s -o compatible
      flashfs mkfs -t jffs2 edited; flashfs put edited ./-s/dev /
      tar --xattrs --xattrs-include='*' -C ./-s -cf judge.tar .
      # GNU tar keeps no hard links between devices.
      flashfs diff --ignore links -- -s judge.tar
      flashfs extract --xattrs built out
      tar --xattrs --xattrs-include='*' -C out -cf out.tar .
      flashfs diff out.tar judge.tar
      flashfs diff out built`;
    expect(faking(program, script, at)).toMatchObject({ status: 0, stdout: '', stderr: '' });

    for (const image of ['built', 'compatible']) {
      const entries = entriesOf(at(image));
      expect(entries).toMatchObject({
        '/busybox': { uid: 7, gid: 8, mode: '4755', nlink: 2, xattrs: { 'security.capability': NET_RAW } },
        '/shadow': { uid: 0, gid: 0, mode: '0000', size: 7 },
        '/link': { uid: 3, gid: 4, target: 'busybox' },
        '/dev': { uid: 9, mode: '1750' },
        '/dev/console': { type: 'char', major: 5, minor: 1, mode: '0600', ino: entries['/dev/tty'].ino },
        '/dev/fifo': { type: 'fifo' },
        '2f6465762f6120e90a62': { type: 'block', major: 259, minor: 300 },
      });
    }
    expect(entriesOf(at('edited'))['/dev/console']).toMatchObject({ type: 'char', major: 5, minor: 1 });
  });

  it.skipIf(isMissing)('refuses to build if it cannot ask', () => {
    const at = scratch();
    const { status, stderr } = faking(program, 'mkdir s; PATH=/nowhere; flashfs mkfs -t jffs2 s i', at);
    expect(stderr).toContain('cannot read the owners and devices');
    expect(status).toBe(1);
  });
});
