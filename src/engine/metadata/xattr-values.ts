// The xattrs whose values Linux interprets. Stored in the form that people write them, they would not work:
// a file whose capabilities are text cannot even be run.
import { FlashfsError, hasCode } from '../../base/errors.js';
import { type ByteString, fromBytes, fromText, printable, toBytes } from '../../base/names.js';
import { ACL_ACCESS, ACL_DEFAULT, requireValidAcl } from '../../vfs/posix/acl.js';
import { aclFromText, type KnownIds } from './acl-text.js';
import { isCapabilityValue, withCapabilities } from './capabilities.js';
import { CAPABILITY, isContext, labelValue, SELINUX } from './security-xattrs.js';

const ROOT_ONLY: ReadonlyMap<string, number> = new Map([['root', 0]]);
const ROOT_IDS: KnownIds = { user: ROOT_ONLY, group: ROOT_ONLY };

/** A binary capability or ACL has control bytes in its header, so it never passes for text. */
function textIn(value: Uint8Array): string | undefined {
  const text = fromBytes(value).replace(/\0$/, '').trim();
  return /^[\t\r\n -~]+$/.test(text) ? text : undefined;
}

function capabilitiesOf(value: Uint8Array): Uint8Array {
  if (isCapabilityValue(value)) return value;
  const text = textIn(value);
  if (text !== undefined) return withCapabilities(undefined, text.split(/\s+/));
  const message = 'Linux would refuse to run a file with this value; write capabilities like cap_net_raw+ep';
  throw new FlashfsError('invalid', message);
}

function aclOf(name: ByteString, value: Uint8Array, known: KnownIds): Uint8Array {
  const text = textIn(value);
  if (text === undefined) {
    requireValidAcl(value);
    return value;
  }
  if (name === ACL_ACCESS && /(^|[,\n])\s*d(efault)?:/.test(text))
    throw new FlashfsError('invalid', `default entries belong in ${ACL_DEFAULT}`);
  return aclFromText(text, known).value;
}

/**
 * The bytes to store for an xattr. Capabilities and ACLs may be in either form, and are checked. A label that is
 * given as a string gets the NUL that SELinux's tools end it with. Throws 'invalid' if Linux would refuse the value.
 */
export function xattrValue(name: ByteString, given: string | Uint8Array, known = ROOT_IDS): Uint8Array {
  if (name === SELINUX && typeof given === 'string' && isContext(given)) return labelValue(given);
  const value = typeof given === 'string' ? toBytes(fromText(given)) : given;
  if (name === CAPABILITY) return capabilitiesOf(value);
  if (name === ACL_ACCESS || name === ACL_DEFAULT) return aclOf(name, value, known);
  return value;
}

/** As `xattrValue`, with the file and the xattr named in an error. */
export function xattrValueAt(path: ByteString, name: ByteString, given: string | Uint8Array): Uint8Array {
  try {
    return xattrValue(name, given);
  } catch (error) {
    if (!hasCode(error, 'invalid')) throw error;
    throw new FlashfsError('invalid', `${printable(path)}: ${printable(name)}: ${error.message}`);
  }
}
