import { symlinkSync } from 'node:fs';
import { expect, it } from 'vitest';
import { BIN, flashfs, run, SAMPLE_TREE, scratch } from '../support/cli.js';

it('is a drop-in when called through a symlink of its name, and signs messages with that name', () => {
  const at = scratch();
  symlinkSync(BIN, at('mkfs.jffs2'));
  const flags = ['-f', '-d', SAMPLE_TREE];
  const built = run(at('mkfs.jffs2'), flags);
  expect(built.status).toBe(0);
  expect(built.bytes.equals(flashfs(['mkfs.jffs2', ...flags]).bytes)).toBe(true);
  expect(run(at('mkfs.jffs2'), ['--nonsense']).stderr).toMatch(/^mkfs.jffs2: unknown option/);
});

it('is flashfs under any other name', () => {
  const at = scratch();
  symlinkSync(BIN, at('mkfs'));
  expect(run(at('mkfs'), ['nonsense']).stderr).toMatch(/^flashfs: unknown command/);
});
