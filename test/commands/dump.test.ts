import { writeFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { flashfs, scratch } from '../support/cli.js';
import { buildBytes } from '../support/images.js';
import { dir, file, prose } from '../support/trees.js';

function dumpOf(type, flags = [], columns = 80) {
  const image = scratch()('image');
  writeFileSync(image, buildBytes(type, dir({ notes: file(prose(9000)) })));
  return flashfs(['dump', image, ...flags], { env: { COLUMNS: `${columns}` } }).stdout;
}

it.each([
  ['jffs2', /dirent +live +ok +pino=1 version=\d+ ino=2 name=notes/],
  ['yaffs2', /header +live +ok +object=257 type=file parent=1/],
  ['f2fs', /magic=0xf2f52010.*flags=unmounted/s],
  ['ext4', /magic=0xef53.*state=clean.*compat=has_journal,ext_attr/s],
  ['ubi', /flags=autoresize.*flags=noOrphans/s],
])('fits the structures of %s into 80 columns, with flags by name', (type, expected) => {
  const text = dumpOf(type);
  expect(text).toMatch(expected);
  expect(text.split('\n').filter((line) => line.length > 80)).toEqual([]);
});

it('shows the other fields and each checksum with -v', () => {
  expect(dumpOf('jffs2')).not.toContain('nodeCrc');
  expect(dumpOf('jffs2', ['-v'], 400)).toMatch(
    /uid=\d+ .* nodeCrc=0x\w{8} header:ok node:ok data:ok \/notes/,
  );
});
