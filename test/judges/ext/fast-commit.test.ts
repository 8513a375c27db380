import { readFileSync, writeFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { openImage, replayImage } from '../../../src/node/index.js';
import { hasProgram, run, scratch } from '../../support/cli.js';
import { inspect } from '../../support/images.js';
import { entriesInManifest, hasKernel, LINUX_VM } from '../../support/judges.js';
import { expectEntries } from '../../support/trees.js';

/** Each is followed by an fsync of `last`, which records it in a fast commit. */
const CHANGES = [
  'fill new 30',
  'fill append 9 20',
  'truncate -s 5000 cut',
  'ln linked second',
  'rm gone; fill reused 3',
  'mv moved old/moved',
  'fill draft 2; mv draft replaced',
  'fallocate -l 100000 reserved',
  'fill reserved 3 40',
  'chmod 600 append; chown 5:6 append',
  'for n in $(seq 1 8); do fill new 1 $((40 + n * 8)); done',
  'mkdir -p a/b; fill a/b/c 1',
  'for n in $(seq 1 30); do : >a/a-name-long-enough-to-need-an-index-$n; done',
  'rm old/file; rmdir empty',
];

const SCRIPT = `set -e
modprobe ext4
fill() { dd if=/dev/urandom of=$1 bs=1k count=$2 seek=\${3:-0} conv=notrunc,fsync 2>/dev/null; }
mkdir /mnt/live /mnt/copy
mount -t ext4 -o commit=600 /dev/vda /mnt/live
cd /mnt/live
mkdir old empty
for name in append cut linked gone moved replaced reserved old/file; do fill $name 20; done
sync
fill last 1
${CHANGES.map((change) => `${change}; echo >>last; fsctl fsync last`).join('\n')}
dd if=/dev/vda of=/dev/vdb bs=1M iflag=direct 2>/dev/null
mount -t ext4 /dev/vdb /mnt/copy
manifest /mnt/copy >/host/tree.json`;

it.skipIf(!hasKernel || !hasProgram('e2fsck'))(
  'replays the fast commits of Linux as Linux does',
  async () => {
    const at = scratch();
    const flags = '-q -t ext4 -b 1024 -O fast_commit,quota -J size=4,fast_commit_size=256'.split(' ');
    expect(run('mke2fs', [...flags, at('image'), '12M']).status).toBe(0);
    writeFileSync(at('copy'), readFileSync(at('image')));
    writeFileSync(at('guest'), SCRIPT);
    const guest = run(LINUX_VM, [at(), at('guest'), at('image'), at('copy')]);
    expect(guest.status, guest.stdout).toBe(0);

    const image = await openImage(at('image'));
    const fastCommits = image.pending().filter(({ kind }) => kind === 'fast-commit');
    const deleted = image.history('/gone');
    image.close();
    expect(deleted).toMatchObject([{ size: 20 * 1024 }]);
    expect(fastCommits.length).toBeGreaterThanOrEqual(CHANGES.length);
    const { entries, problems } = await inspect(at('image'));
    expect(problems).toEqual([]);
    // Linux gives a directory the time of the replay.
    const seen = entriesInManifest(readFileSync(at('tree.json'), 'utf8'));
    expectEntries(
      entries,
      seen.map(({ mtime, ...entry }) => (entry.type === 'dir' ? entry : { ...entry, mtime })),
    );

    await replayImage(at('image'));
    expect((await inspect(at('image'), { replay: false })).entries).toEqual(entries);
    expect(run('e2fsck', ['-fn', at('image')]).status).toBe(0);
  },
);
