// Finds out whether a key that the user gave belongs to a v1 policy whose descriptor is not a hash of it.
//
// A v1 descriptor may be any eight bytes, and nothing that fscrypt stores is authenticated: a wrong key simply gives
// other bytes. But Linux fills the end of a file's last block with zeros, and only the right key brings those back.
// Names are weaker evidence. AES-256-CTS uses only half of the master key, so a key can get every name right and
// every file wrong.
import { isFilled } from '../../../base/bytes.js';
import { unlessCorrupt } from '../../../base/errors.js';
import { type ByteString, escapeControls, isText, toText } from '../../../base/names.js';
import { whyUnsupported } from './context.js';
import { InodeKey } from './inode-key.js';
import type { MasterKey } from './master-key.js';
import { type Padded, type StoredInode, type StoredTree, type Top, walkStored } from './stored-tree.js';

/** A wrong key gives this many zeros once in 2^64 tries. */
const PROVING_ZEROS = 8;
/** A wrong key is given up after this many files, and no more names than this are tried. */
const ENOUGH_SAMPLES = 32;

/** Whether a decrypted name is printable text, which 16 random bytes are about once in a million times. */
export const looksLikeName = (name: ByteString | undefined): name is ByteString =>
  name !== undefined && isText(name) && escapeControls(toText(name)) === toText(name);

/** `proven` by the end of a file; `likely` by names alone; `untested` if there is neither a name nor such a file. */
export type Verdict = 'proven' | 'likely' | 'wrong' | 'untested';

function provingSample(file: StoredInode): Padded | undefined {
  for (const sample of file.padded())
    if (sample.ciphertext.length - sample.used >= PROVING_ZEROS) return sample;
  return undefined;
}

/** `tops` all have the same descriptor. */
export function tryV1Key(master: MasterKey, tree: StoredTree, tops: readonly Top[]): Verdict {
  const inos = tops.map(({ ino }) => ino);
  const names: boolean[] = [];
  let failedFiles = 0;
  for (const { inode, context } of walkStored(tree, inos, () => failedFiles < ENOUGH_SAMPLES)) {
    if (context?.keyName !== tops[0].context.keyName || whyUnsupported(context)) continue;
    if (!master.isLongEnoughFor(context) || failedFiles >= ENOUGH_SAMPLES) return 'wrong';
    const key = new InodeKey(master, context, inode.ino, tree.uuid);
    if (inode.type === 'dir') {
      const entries = unlessCorrupt(() => inode.entries()) ?? [];
      for (const { name } of entries.slice(0, ENOUGH_SAMPLES - names.length))
        names.push(looksLikeName(key.decryptName(name)));
    }
    const sample = inode.type === 'file' ? unlessCorrupt(() => provingSample(inode)) : undefined;
    if (!sample) continue;
    if (isFilled(key.decryptContent(sample.ciphertext, sample.offset), 0, sample.used)) return 'proven';
    failedFiles++;
  }
  if (failedFiles > 0) return 'wrong';
  if (names.length === 0) return 'untested';
  return names.filter(Boolean).length > names.length / 2 ? 'likely' : 'wrong';
}
