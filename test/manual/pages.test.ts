// The manual's links and lists.
import { existsSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';
import { PROJECT } from '../support/cli.js';
import { PAGES, pageText } from '../support/manual.js';

const anchorsOf = (text) =>
  [...text.matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

it.each(PAGES)('the links in %s lead somewhere', (page) => {
  const links = [...pageText(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)];
  const broken = links.filter(([, path, anchor]) => {
    const target = path ? join(dirname(page), path) : page;
    return !existsSync(join(PROJECT, target)) || (anchor && !anchorsOf(pageText(target)).includes(anchor));
  });
  expect(broken.map(([link]) => link)).toEqual([]);
});

it('docs/fsck.md has each finding that the source spells out', () => {
  const sources = readdirSync(join(PROJECT, 'src'), { recursive: true }).filter((name) =>
    name.endsWith('.ts'),
  );
  const codes = sources.flatMap((name) =>
    [...pageText(join('src', name)).matchAll(/\bcode: '([a-z-]+)',/g)].map(([, code]) => code),
  );
  const manual = pageText('docs/fsck.md');
  expect(codes.length).toBeGreaterThan(20);
  expect([...new Set(codes)].filter((code) => !manual.includes(`\`${code}\``))).toEqual([]);
});
