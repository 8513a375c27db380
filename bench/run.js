// npm run bench -- [--scale | --memory | --nand] [--rounds N] [--only REGEX] [FOLDER]
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { measure } from './measure.js';
import { compareNand } from './nand.js';
import { comparePeers } from './peers.js';
import { compareScales, measureMemory } from './scale.js';

const TREE_MAKER = fileURLToPath(new URL('bench-tree', import.meta.url));
const TMPFS = '/dev/shm';

const options = {
  scale: { type: 'boolean' },
  memory: { type: 'boolean' },
  nand: { type: 'boolean' },
  rounds: { type: 'string' },
  only: { type: 'string', default: '' },
};
const {
  values,
  positionals: [folder],
} = parseArgs({ options, allowPositionals: true });

function makeTree(work) {
  const command =
    folder === undefined
      ? [TREE_MAKER, 'tree']
      : ['cp', '-aT', resolve(process.env.INIT_CWD ?? '.', folder), 'tree'];
  measure({ commands: [command, ['tar', '-cf', 'tree.tar', '-C', 'tree', '.']] }, work);
}

const rounds = Number(values.rounds ?? (values.scale ? 1 : 5));
const only = new RegExp(values.only);
const work = mkdtempSync(join(existsSync(TMPFS) ? TMPFS : tmpdir(), 'flashfs-bench-'));
try {
  if (values.memory) measureMemory(work, only);
  else if (values.nand) compareNand(work, rounds, only);
  else {
    makeTree(work);
    const compare = values.scale ? compareScales : comparePeers;
    compare(work, rounds, only);
    if (!values.scale) compareNand(work, rounds, only);
  }
} finally {
  rmSync(work, { recursive: true, force: true });
}
