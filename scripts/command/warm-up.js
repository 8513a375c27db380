// The usual commands, on small images. The build runs them to learn which code a command needs.
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const STDOUT = 1;

function usualCommands(work) {
  return ['jffs2', 'yaffs2', 'f2fs', 'ext4', 'ubifs'].flatMap((type) => {
    const image = join(work, type);
    return [
      ['mkfs', '-t', type, '--owner', '0:0', 'samples/rootfs', image],
      ['ls', image],
      ['info', image],
      ['fsck', image],
      ['extract', image, `${image}.files`],
      ['mkdir', image, '/empty'],
    ];
  });
}

/** Runs each command through `main`, and drops what it prints to standard output. */
export async function runUsualCommands(main) {
  const work = fs.mkdtempSync(join(tmpdir(), 'flashfs-'));
  const { writeSync } = fs;
  fs.writeSync = (fd, bytes, offset = 0, ...rest) =>
    fd === STDOUT ? bytes.length - offset : writeSync(fd, bytes, offset, ...rest);
  try {
    for (const args of usualCommands(work))
      if ((await main(args)) !== 0) throw new Error(`flashfs ${args.join(' ')} failed`);
  } finally {
    fs.writeSync = writeSync;
    fs.rmSync(work, { recursive: true, force: true });
  }
}
