// Runs the usual commands once, and saves the code that V8 has compiled for them.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import launch from '../dist/commands/launch.cjs';

const { main, saveCache } = launch.load();
const work = mkdtempSync(join(tmpdir(), 'flashfs-'));
async function run(args) {
  if ((await main(args)) !== 0) throw new Error(`flashfs ${args.join(' ')} failed`);
}

try {
  for (const type of ['jffs2', 'yaffs2', 'f2fs', 'ext3']) {
    const image = join(work, type);
    await run(['mkfs', '-t', type, '--owner', '0:0', 'samples/rootfs', image]);
    await run(['extract', '--tar', image, `${image}.tar`]);
    await run(['extract', image, `${image}.files`]);
    await run(['mkdir', image, '/empty']);
    await run(['ls', image, '/empty']);
  }
  saveCache();
} finally {
  rmSync(work, { recursive: true, force: true });
}
