import { writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { assembleChip, buildImage } from '../../src/engine/index.js';
import { checkReport, openChip, openImage, parseRules } from '../../src/node/index.js';
import { flashfs, PROJECT, scratch } from '../support/cli.js';
import { buildBytes, saved } from '../support/images.js';
import { XZ_SAMPLE } from '../support/squashfs.js';
import { dir, file, prose, symlink } from '../support/trees.js';

const KIB = 1024;
const LABEL = { 'security.selinux': 'u:object_r:system_file:s0\0' };

const tree = dir({
  bin: symlink('usr/bin'),
  usr: dir({ bin: dir({ su: file('', { mode: 0o4755 }), wall: file('', { mode: 0o2755, gid: 5 }) }) }),
  tmp: dir({}, { mode: 0o3777 }),
  'my key.pem': file(prose(5000), { uid: 1000, xattrs: LABEL }),
});
const jffs2 = buildBytes('jffs2', tree, { size: 512 * KIB, compression: ['zlib'] });

const brief = ({ code, severity, paths }) => [`${severity} ${code}`, ...paths].join(' ');

async function judged(text, bytes = jffs2, { target, ...options } = {}) {
  const image = await openImage(bytes, options);
  const findings = image.check(target, parseRules(text));
  image.close();
  return findings.filter(({ rule }) => rule).map(brief);
}

describe('a rule', () => {
  it.each([
    ['min-free 400k', []],
    ['min-free 90%', []],
    ['min-free 512k', ['error rule-min-free']],
    ['min-free 99.9%', ['error rule-min-free']],
    ['require / /bin /bin/su su /usr/*/wall', []],
    ['require /bin/sh /usr/su', ['error rule-require', 'error rule-require']],
    ['forbid /su /tmp/** /usr/bin/su/x', []],
    ['forbid /bin/s?', ['error rule-forbid /usr/bin/su']],
    ['forbid *.a,*.pem', ['error rule-forbid /my key.pem']],
    ['forbid "/my key.pem"', ['error rule-forbid /my key.pem']],
    ['no-setuid', ['error rule-no-setuid /usr/bin/su', 'error rule-no-setuid /usr/bin/wall']],
    ['no-setuid except /bin/su\nexcept wall /bin/gone', ['warning rule-unused']],
    ['no-world-writable', ['error rule-no-world-writable /tmp']],
    ['owners 0:0 *:5', ['error rule-owners /my key.pem']],
    ['owners root 1000:0', []],
    ['labelled except /usr/** /usr /tmp /bin', ['error rule-labelled /']],
    ['compressors gzip', []],
    ['compressors lzo', ['error rule-compressors']],
    ['[rootfs]\nno-setuid', ['error rule-unused']],
  ])('%j gives %j', async (text, expected) => {
    expect(await judged(text)).toEqual(expected);
  });

  it("counts the rest of the target's partition as free, less its bad blocks", async () => {
    const size = 1024 * KIB;
    expect(await judged('min-free 1000k', jffs2, { target: { size } })).toEqual([]);
    expect(await judged('min-free 1000k', jffs2, { target: { size, badBlocks: [9] } })).toHaveLength(1);
  });

  it('cannot judge the free space of a SquashFS without a size', async () => {
    const path = `${PROJECT}/samples/images/squashfs/mksquashfs-xz.img.gz`;
    expect(await judged('min-free 1k', path)).toEqual(['error rule-not-judged']);
    expect(await judged('min-free 1k', path, { target: { size: 64 * KIB } })).toEqual([]);
  });

  it("takes a SquashFS's size from the table, if it has the partition to itself", async () => {
    const rootfs = XZ_SAMPLE.bytes();
    const mtdparts = 'mtdparts=x:256k(rootfs),-(config)';
    const { bytes } = await assembleChip({ mtdparts, size: 768 * KIB, parts: { rootfs, config: jffs2 } });
    const inChip = async (text, table) => {
      const chip = await openChip(bytes, { mtdparts: table });
      const checks = await chip.check(parseRules(text));
      chip.close();
      return checks.flatMap(({ findings }) => findings.filter(({ rule }) => rule).map(brief));
    };
    expect(await inChip('min-free 192k', mtdparts)).toEqual([]);
    expect(await inChip('min-free 256k', mtdparts)).toEqual(['error rule-min-free']);
    expect(await inChip('min-free 1k', 'mtdparts=x:-(firmware)')).toEqual(['error rule-not-judged']);
    expect(await judged('min-free 192k', bytes, { mtdparts, partition: 'rootfs' })).toEqual([]);
  });

  it("sees a compressor of UBIFS's that is not its default", async () => {
    const both = buildBytes('ubifs', tree, { compression: ['lzo', 'zlib'], compressionMode: 'size' });
    expect(await judged('compressors lzo', both)).toEqual(['error rule-compressors']);
  });

  it('cannot forbid what an encrypted folder may hide', async () => {
    const path = `${PROJECT}/samples/images/ubifs/linux-encrypted.img.gz`;
    expect(await judged('forbid *.pem', path)).toEqual([expect.stringMatching(/^error rule-not-judged \//)]);
    expect(await judged('forbid /key.pem', path)).toEqual([]);
  });
});

describe('a rules file', () => {
  const bodies = (text) =>
    parseRules(text).sections.flatMap(({ rules }) => rules.map(({ source, ...rule }) => rule));

  it.each([
    '\ufeffMin_Free: 1 MiB\r\n\r\nFORBID = /a, "/b c"; # why\r\n',
    'min-free\u00a01024k\rforbid\t/a\u200b “/b c”',
    Buffer.from('\ufeffmin-free 1M\nforbid /a "/b c"', 'utf16le'),
  ])('is read as the clean one: %j', (text) => {
    expect(bodies(text)).toEqual(bodies('min-free 1M\nforbid /a "/b c"'));
  });

  it.each([
    ['nosuch', 'is not a rule'],
    ['forbid', 'needs a path'],
    ['forbid \\etc\\shadow', 'backslash'],
    ['forbid *.{a,la}', 'braces'],
    ['forbid "/a b', 'not closed'],
    ['forbid /a# why', 'before a comment'],
    ['forbid /a except /b', 'is not allowed here'],
    ['forbid /a; no-setuid', 'is not allowed here'],
    ['min-free 1,5M', 'no commas'],
    ['min-free 101%', 'one amount'],
    ['owners www', 'not an owner'],
    ['compressors zip', 'not a compressor'],
    ['no-setuid /bin/su', "only 'except"],
    ['except /a', 'must follow'],
    ['[rootfs', 'heading'],
    ['[a]\n[b]\nlabelled', 'no rule follows'],
  ])('refuses %j with its line', (line, reason) => {
    expect(() => parseRules(`# rules\n\n${line}`, 'r.txt')).toThrow(new RegExp(`^r.txt:3: .*${reason}`));
  });

  it('must have a rule', () => {
    expect(() => parseRules('# none\n[rootfs]')).toThrow('has no rules');
  });
});

it('headings tie rules to the partitions and volumes of a chip', async () => {
  const { bytes: ubi } = await buildImage({ type: 'ubi', source: jffs2, volume: 'data' });
  const mtdparts = 'mtdparts=x:512k(config),-(ubi)';
  const parts = { config: jffs2, ubi };
  const { bytes } = await assembleChip({
    mtdparts,
    size: 4096 * KIB,
    parts,
  });
  const text =
    'forbid su\n[config]\nrequire /a\n[volume data]\nno-world-writable\n[partition 1]\nowners 0\n[volume config]\nlabelled';
  const chip = await openChip(bytes, { mtdparts });
  const findings = (await chip.check(parseRules(text)))
    .flatMap((check) => check.findings)
    .filter(({ rule }) => rule);
  chip.close();
  expect(findings.map(({ partition, volume, code }) => [partition, volume, code])).toEqual([
    ['config', undefined, 'rule-forbid'],
    ['config', undefined, 'rule-require'],
    ['ubi', 'data', 'rule-forbid'],
    ['ubi', 'data', 'rule-no-world-writable'],
    ['ubi', 'data', 'rule-owners'],
    [null, undefined, 'rule-unused'],
  ]);
  const chosen = { mtdparts, partition: 0 };
  expect(await judged('[config]\nrequire /a\n[ubi]\nlabelled', bytes, chosen)).toEqual([
    'error rule-require',
    'warning rule-unused',
  ]);
});

describe('a report', () => {
  const name = '/<a>&"\x01\uffff[x](y){0}';
  const finding = {
    code: 'odd',
    severity: 'warning',
    message: 'm',
    offset: 16,
    paths: [name],
    repaired: false,
  };
  const checks = [{ image: 'my image#1', format: 'jffs2', findings: [finding] }];

  it('in JUnit keeps names as text, and fails a warning only if strict', () => {
    expect(checkReport(checks, 'junit')).toContain('tests="1" failures="0"');
    const xml = checkReport(checks, 'junit', { strict: true });
    expect(xml).toContain('tests="1" failures="1"');
    expect(xml).toContain('\n/&#60;a&#62;&#38;&#34;\\x01\ufffd[x](y){0}</failure>');
  });

  it('in SARIF makes no link of a name, and encodes the path of the image', () => {
    const [result] = JSON.parse(checkReport(checks, 'sarif')).runs[0].results;
    expect(result.message.text).toContain('\\[x\\](y){{0}}');
    expect(result.locations[0].physicalLocation.artifactLocation.uri).toBe('my%20image%231');
  });

  it("has fsck's status, and an image that cannot be opened", () => {
    const rules = scratch()('rules');
    writeFileSync(rules, 'no-setuid');
    const { status, stdout } = flashfs([
      'fsck',
      '--report',
      'junit',
      '--rules',
      rules,
      saved(jffs2),
      'missing',
    ]);
    expect(status).toBe(4 | 8);
    expect(stdout).toContain('tests="3" failures="2" errors="1"');
  });
});
