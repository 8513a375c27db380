import { writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { toHex } from '../../src/base/bytes.js';
import { withCapabilities } from '../../src/engine/metadata/capabilities.js';
import { applyDevtable } from '../../src/engine/metadata/devtable.js';
import { readTextFile } from '../../src/node/metadata/read-text.js';
import { modeWithAcl } from '../../src/vfs/posix/acl.js';
import { walkTree } from '../../src/vfs/tree/tree.js';
import { scratch } from '../support/cli.js';
import { ACL, dir, file, symlink } from '../support/trees.js';

const rootfs = () =>
  dir({
    bin: symlink('usr/bin'),
    dev: dir({ console: file('') }),
    etc: dir({ passwd: file('www:x:33:34::/:/bin/sh\n'), group: symlink('/usr/../../usr/group') }),
    loop: symlink('loop'),
    usr: dir({ bin: dir({ ping: file('ping'), sh: symlink('ping') }), group: file('tty:x:5:\n') }),
  });

function apply(text, options = {}, tree = rootfs()) {
  const path = scratch()('table');
  writeFileSync(path, text);
  const findings = [];
  applyDevtable(tree, readTextFile(path), {
    time: 77,
    report: (finding) => findings.push(finding),
    ...options,
  });
  const nodes = Object.fromEntries([...walkTree(tree)].map(({ path, node }) => [path, node]));
  const brief = (name) => {
    const { type, mode, uid, gid, device } = nodes[name];
    return `${type} ${mode.toString(8)} ${uid}:${gid}${device ? ` ${device.major},${device.minor}` : ''}`;
  };
  const below = (prefix) => Object.keys(nodes).filter((name) => name.startsWith(prefix));
  return { nodes, brief, below, codes: findings.map(({ code }) => code) };
}

describe('a device table', () => {
  it.each([
    ['/dev/null c 666 0 0 1 3 0 0 -', '/dev/null', 'char 666 0:0 1,3'],
    ['dev/sda\tb\t640 root tty 8 300 # a disk', '/dev/sda', 'block 640 0:5 8,300'],
    ['/dev/console c 600 0 0 5 1', '/dev/console', 'char 600 0:0 5,1'],
    ['/dev/a c 600 0 0 5 1\n/dev/a c 644 1 1 - -', '/dev/a', 'char 644 1:1 5,1'],
    ['/dev/log s 666 www 0', '/dev/log', 'socket 666 33:0'],
    ['/dev/initctl p 600 - - - - - - -', '/dev/initctl', 'fifo 600 0:0'],
    ['/bin/sh f 4755 1 2', '/usr/bin/ping', 'file 4755 1:2'],
    ['/bin/sh l 777 1 2', '/usr/bin/sh', 'symlink 777 1:2'],
    ['/bin/ping F -1 1 2\n/no/such F 600 0 0', '/usr/bin/ping', 'file 644 1:2'],
    ['/usr r 700 1 2', '/usr/bin/ping', 'file 700 1:2'],
    ['/usr r 700 1 2', '/usr/bin/sh', 'symlink 777 1:2'],
    ['/var/lib/x/ d 700 1 2', '/var/lib', 'dir 755 0:0'],
    ['/var/lib/x/ d 700 1 2', '/var/lib/x', 'dir 700 1:2'],
    ['/ d 711 1 2', '/', 'dir 711 1:2'],
  ])('applies %j to %s', (text, path, expected) => {
    const { brief, codes } = apply(text);
    expect([brief(path), codes]).toEqual([expected, []]);
  });

  it('numbers from start, and steps the minor by inc', () => {
    const { nodes, brief, below } = apply('/dev/uio c 640 0 0 252 1 9 2 2\n/dev/one b 600 0 0 7 0 3 1 1');
    expect(below('/dev/uio').map((path) => [path, brief(path)])).toEqual([
      ['/dev/uio10', 'char 640 0:0 252,3'],
      ['/dev/uio9', 'char 640 0:0 252,1'],
    ]);
    expect([below('/dev/one'), nodes['/dev/one3'].mtime]).toEqual([['/dev/one3'], 77]);
  });

  it('warns of values after a dash, which no tool reads', () => {
    const { below, codes } = apply('/dev/tty c 666 0 0 4 0 - - 8');
    expect([below('/dev/tty'), codes]).toEqual([['/dev/tty'], ['devtable-ignored']]);
  });

  it('warns of a table without entries', () => {
    expect(apply('').codes).toEqual(['devtable-empty']);
  });

  it('skips a line without a parent where mtd-utils would', () => {
    const { below, codes } = apply('/a/b d 755 0 0', { mtdUtils: true });
    expect([below('/a'), codes]).toEqual([[], ['devtable-skipped']]);
  });

  it('adds up capabilities, and leaves a shared map of xattrs alone', () => {
    const tree = rootfs();
    const shared = new Map();
    for (const { node } of walkTree(tree)) node.xattrs = shared;
    const { nodes } = apply('/bin/ping f 755 0 0\n|xattr cap_net_raw+ep\n  |xattr cap_bpf+eip', {}, tree);
    const value = nodes['/usr/bin/ping'].xattrs.get('security.capability');
    expect([toHex(value), shared.size]).toEqual(['0100000200200000000000008000000080000000', 0]);
  });

  it('keeps an ACL in step with the mode', () => {
    const tree = dir({ a: file('', { xattrs: { 'system.posix_acl_access': ACL } }) });
    const { nodes } = apply('/a f 701 0 0', {}, tree);
    expect(modeWithAcl(0, nodes['/a'].xattrs.get('system.posix_acl_access'))).toBe(0o701);
  });

  it.each([
    ['/dev/x', 'type is missing'],
    ['/dev/x q 600 0 0', "type is 'q'"],
    ['/dev/x c 680 0 0 1 1', "mode is '680'"],
    ['/dev/x c -1 0 0 1 1', 'no mode to keep'],
    ['/dev/x c 600 - - 1 1', 'needs a major and a minor'],
    ['/dev/x c 600 0 0 1', 'no minor'],
    ['/dev/x c 600 0 0 0x10 1', "major is '0x10'"],
    ['/dev/x c 600 0 0 1 1 0 1 99999999999', 'count is'],
    ['/dev/x c 600 0 0 1 1 0 1 1000000', 'over 100000 nodes'],
    ['/dev/x c 600 daemon 0 1 1', "user 'daemon' is not in"],
    ['/no/x c 600 0 0 1 1', 'parent directory of /no/x'],
    ['/etc/shadow f 600 0 0', 'file /etc/shadow is not in'],
    ['/etc/passwd c 600 0 0 1 1', 'is a file, and not a character device'],
    ['/loop/x d 755 0 0', 'loop of symlinks'],
    ['|xattr cap_chown+p', 'on the line after'],
  ])('refuses %j with its line number', (text, message) => {
    expect(() => apply(`# first\n\n${text}`)).toThrow(new RegExp(`table:3: .*${message}`));
  });
});

describe('capabilities as text', () => {
  it.each([
    ['CAP_CHOWN,13=p', '0000000201200000000000000000000000000000'],
    ['=ep cap_chown-ep', '01000002feffffff00000000ff01000000000000'],
    ['cap_kill+pi cap_kill=i', '0000000200000000200000000000000000000000'],
  ])('encodes %s', (text, hex) => {
    expect(toHex(withCapabilities(undefined, text.split(' ')))).toBe(hex);
  });

  it.each([
    ['cap_flying+p', 'not a capability;'],
    ['cap_chown', 'not a capability setting'],
    ['cap_chown+ep cap_kill+p', 'one effective flag'],
  ])('refuses %s', (text, message) => {
    expect(() => withCapabilities(undefined, text.split(' '))).toThrow(message);
  });
});
