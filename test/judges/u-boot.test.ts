import { readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { flashfs, hasProgram, run, SAMPLE_TREE, scratch } from '../support/cli.js';
import { noise } from '../support/trees.js';

const TOOLS = ['mkimage', 'dumpimage', 'mkenvimage', 'fw_printenv', 'dtc'];

function must(result) {
  expect(result.status, result.stderr + result.stdout).toBe(0);
  return result.stdout;
}

describe.skipIf(!TOOLS.every(hasProgram))("U-Boot's tools", () => {
  it.each([[[]], [['-r']], [['-b', '-p', '0']]])('agree with env on mkenvimage %s', (flags) => {
    const at = scratch();
    writeFileSync(at('text'), 'a=1\nb=two words\n');
    must(run('mkenvimage', [...flags, '-s', 0x3000, '-o', at('copy'), at('text')]));
    const offsets = flags.includes('-r') ? [0, 0x3000] : [0];
    writeFileSync(at('env'), Buffer.concat(offsets.map(() => readFileSync(at('copy')))));
    writeFileSync(at('config'), offsets.map((offset) => `${at('env')} ${offset} 0x3000\n`).join(''));
    expect(must(flashfs(['env', at('env')]))).toBe('a=1\nb=two words\n');
    for (const value of ['2', '3']) {
      must(flashfs(['env', at('env'), `a=${value}`]));
      // fw_printenv reads only the host's byte order.
      if (!flags.includes('-b'))
        expect(must(run('fw_printenv', ['-c', at('config')]))).toBe(`a=${value}\nb=two words\n`);
    }
  });

  it.each(['filesystem', 'multi'])('accept a uImage of the type %s that an edit has lengthened', (type) => {
    const at = scratch();
    writeFileSync(at('kernel'), noise(1001));
    writeFileSync(at('big'), noise(200_000));
    must(flashfs(['mkfs', '-t', 'jffs2', SAMPLE_TREE, at('fs')]));
    const files = type === 'multi' ? `${at('kernel')}:${at('fs')}` : at('fs');
    must(run('mkimage', ['-A', 'arm', '-T', type, '-C', 'none', '-d', files, at('image')]));
    must(flashfs(['put', at('image'), at('big'), '/big']));
    expect(must(run('mkimage', ['-l', at('image')]))).toContain('Data Size');
    expect(must(run('dumpimage', ['-l', at('image')]))).toContain('Data Size');
    must(run('dumpimage', ['-T', type, '-p', type === 'multi' ? 1 : 0, '-o', at('out'), at('image')]));
    expect(flashfs(['cat', at('out'), '/big']).bytes.equals(noise(200_000))).toBe(true);
  });

  it.each([[[]], [['-E']], [['-E', '-p', '0x1000']]])(
    'make the same FIT of an edited file system: %s',
    (flags) => {
      const at = scratch();
      const algorithms = ['crc16-ccitt', 'crc32', 'md5', 'sha1', 'sha256', 'sha384', 'sha512'];
      const hashes = algorithms.map((name, index) => `hash-${index} { algo = "${name}"; };`).join('');
      const image = `root { data = /incbin/("fs"); type = "filesystem"; compression = "none"; ${hashes} };`;
      writeFileSync(at('its'), `/dts-v1/; / { description = "test"; images { ${image} }; };`);
      const env = { SOURCE_DATE_EPOCH: '1750000000' };
      const makeFit = (name) => must(run('mkimage', [...flags, '-f', at('its'), at(name)], { env }));
      must(flashfs(['mkfs', '-t', 'jffs2', '--size', '512k', SAMPLE_TREE, at('fs')]));
      makeFit('ours');
      for (const name of ['ours', 'fs']) must(flashfs(['mkdir', at(name), '/new'], { env }));
      makeFit('theirs');
      expect(readFileSync(at('ours')).equals(readFileSync(at('theirs')))).toBe(true);
    },
  );
});
