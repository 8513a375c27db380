// ACLs, stored xattrs and quota files.

import { capabilityValue } from '../../../src/engine/metadata/capabilities.js';
import { xattrText } from '../../../src/engine/metadata/xattr-text.js';
import { XattrScheme } from '../../../src/formats/shared/stored-xattr.js';
import {
  ACL_ACCESS,
  ACL_DEFAULT,
  aclWithMode,
  compactAcl,
  expandAcl,
  modeWithAcl,
} from '../../../src/vfs/posix/acl.js';
import { chargeQuota, readQuota, rewriteQuota } from '../../../src/vfs/posix/quota.js';
import { BLOCK_SIZE } from '../../../src/vfs/posix/quota-layout.js';
import { ACL } from '../../support/trees.js';
import { mutate } from '../mutate.js';
import { damaged, mustAccept, requireSame, reworded } from './edits.js';

const PREFIXES = { 1: 'user.', 2: ACL_ACCESS, 3: ACL_DEFAULT, 6: 'security.' };
const SCHEME = new XattrScheme('case', PREFIXES);
const ENDIANS = ['little', 'big'];

function aclCase(random) {
  const [endian, mode] = [random.pick(ENDIANS), random.below(0o1000)];
  const input = damaged(compactAcl(ACL, endian), random);
  const run = () => {
    const value = expandAcl(input, endian);
    if (!value) return 'malformed';
    requireSame(compactAcl(value, endian), input, 'an ACL and its copy');
    if (mustAccept(() => modeWithAcl(0, aclWithMode(value, mode))) !== mode)
      throw new Error('the mode is lost');
    return 'acl';
  };
  return { input: () => input, run };
}

function xattrCase(random) {
  const [endian, sound] = [random.pick(ENDIANS), random.pick(['user.a', 'security.selinux', ACL_ACCESS])];
  const name =
    random.below(2) === 0 ? sound : reworded(sound, [...Object.values(PREFIXES), '\0', 'n'], random);
  const input = damaged(ACL, random);
  const run = () => {
    SCHEME.fullValue({ prefix: random.below(8), name, value: input }, endian);
    const stored = SCHEME.toStored(name, input, endian);
    if (SCHEME.fullName(stored) !== name) throw new Error('the name is lost');
    const again = mustAccept(() => SCHEME.toStored(name, SCHEME.fullValue(stored, endian), endian));
    requireSame(again.value, stored.value, 'a value and its copy');
    return 'xattr';
  };
  return { input: () => input, run };
}

function xattrTextCase(random) {
  const [name, sound] = random.pick([
    [ACL_ACCESS, ACL],
    ['security.capability', capabilityValue(0x3000n)],
    ['security.selinux', Buffer.from('u:object_r:system_file:s0\0')],
  ]);
  const input = damaged(sound, random);
  const run = () => (mustAccept(() => xattrText(name, input)) === undefined ? 'no text' : 'text');
  return { input: () => input, run };
}

function quotaCase(random) {
  const ids = Array.from({ length: 1 + random.below(20) }, () =>
    random.below(random.pick([20, 20, 300, 2 ** 32])),
  );
  const usage = new Map(ids.map((id) => [id, { bytes: random.below(2 ** 40), inodes: random.below(3) }]));
  let input = Buffer.from(rewriteQuota(undefined, 0, usage));
  const block = random.below(input.length / BLOCK_SIZE) * BLOCK_SIZE;
  if (random.below(8) === 0) input = damaged(input, random);
  else mutate(input.subarray(block, block + BLOCK_SIZE), random);
  const run = () => {
    const rewritten = rewriteQuota(input, 0, usage);
    const found = mustAccept(() => readQuota(rewritten));
    for (const [id, { bytes, inodes }] of usage)
      if (found.get(id)?.bytes !== bytes || found.get(id).inodes !== inodes) throw new Error('usage is lost');
    chargeQuota(input, ids[0], { bytes: 1, inodes: 1 });
    return 'quota';
  };
  return { input: () => input, run };
}

export const records = () => (random) => random.pick([aclCase, xattrCase, xattrTextCase, quotaCase])(random);
