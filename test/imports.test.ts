import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';
import { PROJECT, run, scratch } from './support/cli.js';

function lint(files) {
  const at = scratch();
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(at(name)), { recursive: true });
    writeFileSync(at(name), text);
  }
  return run(process.execPath, [join(PROJECT, 'scripts/check-imports.js'), at()]);
}

it('passes imports that point downwards', () => {
  const result = lint({
    'base/a.ts': '',
    'formats/one/b.ts': "import { a } from '../../base/a.js';",
    'node/c.ts': "import 'node:fs';\nimport type { a } from '../base/a.js';",
  });
  expect(result).toMatchObject({ status: 0, stderr: '' });
});

it.each([
  ['an upward import', 'vfs/a.ts', "import { b } from '../engine/b.js';", 'engine/b.ts'],
  ['node:fs in the engine', 'engine/a.ts', "import { readFileSync } from 'node:fs';", 'node:fs'],
  ['the same without its prefix', 'engine/a.ts', "const fs = await import('fs');", 'fs'],
  ['node:net in a format', 'formats/one/a.ts', "import 'node:net';", 'node:net'],
  ['another plugin', 'formats/one/a.ts', "export { b } from '../two/b.js';", 'formats/two/b.ts'],
  ['the store in a plugin', 'formats/one/a.ts', "import '../../mtd/store/medium.js';", 'mtd/store/medium.ts'],
])('rejects %s', (_, file, text, name) => {
  const { status, stderr } = lint({ [file]: text });
  expect(status).toBe(1);
  expect(stderr).toContain(`may not import ${name}\n`);
});

it('rejects a cycle, even of types', () => {
  const { status, stderr } = lint({
    'vfs/a.ts': "import { b } from './b.js';",
    'vfs/b.ts': "import type { A } from './a.js';",
  });
  expect(status).toBe(1);
  expect(stderr).toBe('import cycle: vfs/a.ts -> vfs/b.ts -> vfs/a.ts\n');
});

it('rejects a folder that the list does not know', () => {
  expect(lint({ 'misc/a.ts': '' }).stderr).toContain('has no row');
});
