// Turns an ACL as getfacl prints it into the value that getxattr returns, and back.

import { FlashfsError } from '../../base/errors.js';
import { MAX_U32, MIB } from '../../base/numbers.js';
import { type AclEntry, aclEntries, aclOf } from '../../vfs/posix/acl.js';
import { ALL_PERMISSIONS, TAG } from '../../vfs/posix/acl-layout.js';
import { quote } from './assign.js';

/** The ids behind names, as far as the input tells them. NaN for a name with several. */
export type KnownIds = Record<'user' | 'group', ReadonlyMap<string, number>>;

/** Far more text than the 64 KiB of an xattr can come from. */
const LONGEST_TEXT = MIB;

const invalid = (message: string): FlashfsError => new FlashfsError('invalid', message);

/** star and libarchive add the id as a fourth field; GNU tar gives the name alone. */
function parseEntry(text: string, known: KnownIds): AclEntry {
  const match = /^(u|user|g|group|m|mask|o|other):(?:([^:]*):)?([rwx-]{1,3})(?::(\d+))?$/.exec(text);
  if (!match) throw invalid(`${quote(text)} is not an ACL entry`);
  const [, word, name, letters, number] = match;
  const permissions = [...'rwx'].reduce((bits, letter) => 2 * bits + Number(letters.includes(letter)), 0);

  const unnamed = { u: TAG.owner, g: TAG.owningGroup, m: TAG.mask }[word[0]] ?? TAG.other;
  if (!name) return { tag: unnamed, permissions, id: MAX_U32 };
  if (!'ug'.includes(word[0])) throw invalid(`${quote(text)} is not an ACL entry`);
  const kind = word[0] === 'u' ? 'user' : 'group';
  const id = Number(number ?? (/^\d+$/.test(name) ? name : known[kind].get(name)));
  if (id < MAX_U32) return { tag: TAG[kind], permissions, id };
  throw invalid(
    `there is no id for the ${kind} ${quote(name)}; write a number, or pack an archive with --xattrs --xattrs-include='*'`,
  );
}

/** `isPlain`: it says no more than a mode does. Throws 'invalid' unless Linux would accept the ACL. */
export function aclFromText(text: string, known: KnownIds): { value: Uint8Array; isPlain: boolean } {
  if (text.length > LONGEST_TEXT) throw invalid('it is too long to be an ACL');
  const entries = text
    .replace(/#.*/g, '')
    .split(/[,\n]/)
    .map((entry) => entry.trim())
    .filter((entry) => entry !== '')
    .map((entry) => parseEntry(entry.replace(/^d(efault)?:/, ''), known));
  try {
    return { value: aclOf(entries), isPlain: entries.every(({ tag }) => tag !== TAG.mask) };
  } catch {
    throw invalid('an ACL needs user::, group:: and other:: once each, and mask:: if it names anyone');
  }
}

const TAG_WORDS = new Map([
  [TAG.owner, 'user'],
  [TAG.user, 'user'],
  [TAG.owningGroup, 'group'],
  [TAG.group, 'group'],
  [TAG.mask, 'mask'],
  [TAG.other, 'other'],
]);

const lettersOf = (permissions: number): string =>
  [...'rwx'].map((letter, index) => (permissions & (4 >> index) ? letter : '-')).join('');

/** As `getfacl -n` prints it, with a comment where the mask takes a permission away. Undefined if it is malformed. */
export function aclToLines(value: Uint8Array): string[] | undefined {
  const entries = aclEntries(value);
  if (!entries?.length || entries.some(({ permissions }) => permissions > ALL_PERMISSIONS)) return undefined;
  const mask = entries.find(({ tag }) => tag === TAG.mask)?.permissions ?? ALL_PERMISSIONS;
  return entries.map(({ tag, id, permissions }) => {
    const line = `${TAG_WORDS.get(tag)}:${id === MAX_U32 ? '' : id}:${lettersOf(permissions)}`;
    const effective = tag === TAG.owner || tag === TAG.other ? permissions : permissions & mask;
    return effective === permissions ? line : `${line}\t#effective:${lettersOf(effective)}`;
  });
}
