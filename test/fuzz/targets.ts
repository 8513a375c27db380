// A target resolves to a function from a `Random` to a case: `input()` gives its bytes, and `run()` names its outcome.
import { ext } from './targets/ext.js';
import { f2fs } from './targets/f2fs.js';
import { fscrypt } from './targets/fscrypt.js';
import { jffs } from './targets/jffs.js';
import { jffs2 } from './targets/jffs2.js';
import { OTHER_INPUTS } from './targets/other-inputs.js';
import { squashfs } from './targets/squashfs.js';
import { ubi } from './targets/ubi.js';
import { ubifs } from './targets/ubifs.js';
import { yaffs1, yaffs2 } from './targets/yaffs.js';

export const TARGETS = {
  jffs2,
  jffs,
  yaffs1,
  yaffs2,
  f2fs,
  ext,
  squashfs,
  fscrypt,
  ubi,
  ubifs,
  ...OTHER_INPUTS,
};
