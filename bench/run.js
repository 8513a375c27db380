// npm run bench -- [--scale] [--rounds N] [--only REGEX] [FOLDER]
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { measure } from './measure.js';
import { comparePeers } from './peers.js';
import { compareScales } from './scale.js';

const TREE_MAKER = fileURLToPath(new URL('bench-tree', import.meta.url));
const TMPFS = '/dev/shm';

const options = {
  scale: { type: 'boolean' },
  rounds: { type: 'string' },
  only: { type: 'string', default: '' },
};
const {
  values,
  positionals: [folder],
} = parseArgs({ options, allowPositionals: true });

const work = mkdtempSync(join(existsSync(TMPFS) ? TMPFS : tmpdir(), 'flashfs-bench-'));
try {
  const makeTree =
    folder === undefined
      ? [TREE_MAKER, 'tree']
      : ['cp', '-aT', resolve(process.env.INIT_CWD ?? '.', folder), 'tree'];
  measure({ commands: [makeTree, ['tar', '-cf', 'tree.tar', '-C', 'tree', '.']] }, work);
  const compare = values.scale ? compareScales : comparePeers;
  compare(work, Number(values.rounds ?? (values.scale ? 1 : 5)), new RegExp(values.only));
} finally {
  rmSync(work, { recursive: true, force: true });
}
