// Two versions of a small root file system, with labels, capabilities and an ACL.
import { withCapabilities } from '../../../src/engine/metadata/capabilities.js';
import { buildBytes } from '../../support/images.js';
import { ACL, dir, file, noise, symlink } from '../../support/trees.js';

const labelled = (type, xattrs = {}) => ({
  xattrs: { 'security.selinux': `u:object_r:${type}:s0\0`, ...xattrs },
});

function firmware(capabilities, etc) {
  const ping = labelled('ping_exec', { 'security.capability': withCapabilities(undefined, [capabilities]) });
  const bin = {
    busybox: file(noise(90_000), { mode: 0o755, ...labelled('shell_exec') }),
    ping: file(noise(5000), { mode: 0o755, ...ping }),
    sh: symlink('busybox', labelled('system_file')),
  };
  const tree = dir({
    bin: dir(bin),
    etc: dir({ hostname: file('camera\n'), ...etc }),
    www: dir({}, { xattrs: { 'system.posix_acl_access': ACL } }),
  });
  return buildBytes('jffs2', tree, { size: 1 << 20 });
}

export default {
  'v1.jffs2': () =>
    firmware('cap_net_raw+ep', {
      'net.conf': file('dhcp=yes\nport=80\n'),
      'telnet.conf': file('enable=yes\n'),
    }),
  'v2.jffs2': () => firmware('cap_net_raw,cap_net_admin+ep', { 'net.conf': file('dhcp=yes\nport=443\n') }),
};
