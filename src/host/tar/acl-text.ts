// Turns an ACL as getfacl prints it into the value that getxattr returns.
import { concat } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { MAX_U32 } from '../../base/numbers.js';
import { compactAcl } from '../../vfs/acl.js';
import { excerpt } from './fields.js';
import { ACL } from './layout.js';

/** The ids behind names, as far as the archive tells them. NaN for a name with several. */
export type KnownIds = Record<'user' | 'group', ReadonlyMap<string, number>>;

interface Entry {
  tag: number;
  permissions: number;
  id: number;
}

const invalid = (message: string): FlashfsError => new FlashfsError('invalid', message);

/** star and libarchive add the id as a fourth field; GNU tar gives the name alone. */
function parseEntry(text: string, known: KnownIds): Entry {
  const match = /^(u|user|g|group|m|mask|o|other):(?:([^:]*):)?([rwx-]{1,3})(?::(\d+))?$/.exec(text);
  if (!match) throw invalid(`'${excerpt(text)}' is not an ACL entry`);
  const [, word, name, letters, number] = match;
  const permissions = [...'rwx'].reduce((bits, letter) => 2 * bits + Number(letters.includes(letter)), 0);
  const { tags } = ACL;
  const unnamed = { u: tags.owner, g: tags.owningGroup, m: tags.mask }[word[0]] ?? tags.other;
  if (!name) return { tag: unnamed, permissions, id: MAX_U32 };
  if (!'ug'.includes(word[0])) throw invalid(`'${excerpt(text)}' is not an ACL entry`);
  const kind = word[0] === 'u' ? 'user' : 'group';
  const id = Number(number ?? (/^\d+$/.test(name) ? name : known[kind].get(name)));
  if (id < MAX_U32) return { tag: tags[kind], permissions, id };
  throw invalid(
    `the archive gives no id for the ${kind} '${excerpt(name)}'; pack it with --xattrs --xattrs-include='*'`,
  );
}

/** `isPlain`: it says no more than a mode does. Throws 'invalid' unless Linux would accept the ACL. */
export function aclFromText(text: string, known: KnownIds): { value: Uint8Array; isPlain: boolean } {
  const entries = text
    .replace(/#.*/g, '')
    .split(/[,\n]/)
    .map((entry) => entry.trim())
    .filter((entry) => entry !== '')
    .map((entry) => parseEntry(entry.replace(/^d(efault)?:/, ''), known))
    .sort((a, b) => a.tag - b.tag || a.id - b.id);
  const value = concat([
    ACL.header.encode('little', { version: ACL.version }),
    ...entries.map((entry) => ACL.entry.encode('little', entry)),
  ]);
  // Called for its check of the entries.
  compactAcl(value, 'little');
  return { value, isPlain: entries.every(({ tag }) => tag !== ACL.tags.mask) };
}
