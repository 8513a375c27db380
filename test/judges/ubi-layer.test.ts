import { readFileSync, writeFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { Faults, PowerCut } from '../../src/mtd/chip/faults.js';
import { memorySource } from '../../src/mtd/store/source.js';
import { findUbi } from '../../src/mtd/ubi/find/find.js';
import { attachFlash, planUbi } from '../../src/mtd/ubi/geometry.js';
import { checkUbi } from '../../src/mtd/ubi/inspect/check.js';
import { Ubi } from '../../src/mtd/ubi/ubi.js';
import { formatUbi } from '../../src/mtd/ubi/write/format.js';
import { hasProgram, run, scratch } from '../support/cli.js';
import { hasKernel, LINUX_VM } from '../support/judges.js';
import {
  contentsOf,
  formatted,
  imageOf,
  mediumOf,
  nand,
  randomBytes,
  workload,
} from '../support/ubi-layer.js';

it.skipIf(!hasProgram('ubinize')).each([
  ['-m 1 -p 16KiB', planUbi({ kind: 'nor', eraseSize: 16384 })],
  ['-m 2048 -s 512 -p 32KiB', nand(2048, 16, undefined, 512)],
])('formats the same bytes as ubinize %s', (flags, geometry) => {
  const at = scratch();
  const bytes = randomBytes(35_000);
  writeFileSync(at('bytes'), bytes);
  const section = (name, lines) => `[${name}]\nmode=ubi\nvol_name=${name}\nimage=${at('bytes')}\n${lines}\n`;
  const sections = [
    section('a', 'vol_id=3\nvol_type=static\nvol_alignment=4096'),
    section('b', 'vol_id=0\nvol_type=dynamic\nvol_size=1MiB\nvol_flags=autoresize'),
  ];
  writeFileSync(at('ini'), sections.join(''));
  expect(run('ubinize', [...flags.split(' '), '-Q', '7', '-e', '3', '-o', at('ubi'), at('ini')]).status).toBe(
    0,
  );
  const medium = mediumOf(Buffer.alloc(0));
  const contents = memorySource(bytes);
  const volumes = [
    { name: 'a', id: 3, type: 'static', alignment: 4096, contents },
    { name: 'b', size: 1 << 20, autoresize: true, contents },
  ];
  formatUbi(attachFlash(medium, geometry.flash), geometry, { volumes, imageSeq: 7, eraseCount: 3 });
  expect(imageOf(medium).equals(readFileSync(at('ubi')))).toBe(true);
});

const BLOCKS = 16;
const CHIPS = [
  {
    geometry: planUbi({ kind: 'nor', eraseSize: 16384 }),
    module: `mtdram total_size=${16 * BLOCKS} erase_size=16`,
    load: 'flash_erase -q /dev/mtd0 0 0; cat $image >/dev/mtd0',
    save: 'cat /dev/mtd0 >$image',
  },
  {
    geometry: nand(512, 32, 'hamming', 256),
    module: `nandsim id_bytes=0x20,0x75 overridesize=5 parts=${BLOCKS}`,
    load: 'flash_erase -q /dev/mtd0 0 0; nandwrite -q -n -o /dev/mtd0 $image',
    save: 'nanddump -q -n -o -f $image /dev/mtd0',
  },
];

/** The workload with wear levelling, up to a power cut if there is one. */
function used(geometry, cutAt) {
  const medium = formatted(geometry, BLOCKS);
  medium.faults = new Faults({ cutAt });
  const ubi = new Ubi(medium, geometry, { wearThreshold: 2 });
  try {
    for (const step of workload(geometry)) step.run(ubi);
  } catch (error) {
    if (!(error instanceof PowerCut)) throw error;
  }
  return imageOf(medium);
}

function attach(image) {
  return new Ubi(mediumOf(image), findUbi(memorySource(image)).geometry);
}

it.skipIf(!hasKernel)('Linux reads and updates the volumes that we wrote, also after a power cut', () => {
  const at = scratch();
  const update = randomBytes(20_000);
  writeFileSync(at('update'), update);
  const script = ['set -e', 'modprobe ubi', 'mount -t debugfs none /sys/kernel/debug'];
  const cases = [];
  for (const { geometry, module, load, save } of CHIPS) {
    script.push(`modprobe ${module}`);
    for (const cutAt of [undefined, 31, 73]) {
      const name = `image${cases.length}`;
      const image = used(geometry, cutAt);
      const { volumes } = attach(image);
      writeFileSync(at(name), image);
      cases.push({ name, volumes });
      script.push(
        `image=${name}; ${load}; ubiattach -m 0 -O ${geometry.vidOffset} >/dev/null`,
        'for check in gen io; do echo 1 >/sys/kernel/debug/ubi/ubi0/chk_$check; done',
        ...volumes.map(({ id }) => `cat /dev/ubi0_${id} >${name}.${id}`),
        `ubiupdatevol /dev/ubi0_1 update; ubidetach -m 0; ${save}`,
      );
    }
    script.push(`rmmod ${module.split(' ')[0]}`);
  }
  writeFileSync(at('guest'), script.join('\n'));
  const result = run(LINUX_VM, [at(), at('guest')]);
  const log = readFileSync(at('kernel.log'), 'utf8');
  expect(result.status, result.stdout + log).toBe(0);
  // Linux meets a torn page when it checks a copy that a power cut interrupted.
  const isComplaint = (line) => /ubi0 error|WARNING:|BUG/.test(line) && !line.includes('ECC error');
  expect(log.split('\n').filter(isComplaint)).toEqual([]);
  for (const { name, volumes } of cases) {
    for (const volume of volumes) {
      expect(readFileSync(at(`${name}.${volume.id}`)).equals(contentsOf(volume)), name).toBe(true);
    }
    const after = attach(readFileSync(at(name)));
    expect(checkUbi(after).filter(({ severity }) => severity !== 'note')).toEqual([]);
    expect(contentsOf(after.volume('data')).subarray(0, update.length).equals(update), name).toBe(true);
  }
});
