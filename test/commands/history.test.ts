import { expect, it } from 'vitest';
import { flashfs } from '../support/cli.js';
import { buildBytes, saved } from '../support/images.js';
import { dir, file } from '../support/trees.js';

it('history takes patterns and several paths, and says when it finds nothing', () => {
  const etc = dir({ 'wifi.key': file('secret'), 'a[1]': file('x'), a1: file('y') });
  const image = saved(buildBytes('jffs2', dir({ etc }), { size: 1 << 20 }));
  expect(flashfs(['rm', image, '/etc/wifi.key']).status).toBe(0);
  const listed = (...paths) =>
    flashfs(['history', '--json', image, ...paths])
      .json()
      .map(({ state, path }) => `${state} ${path}`);
  expect(listed('/etc/*.key', '/etc/a[1]', '/etc/wifi.key')).toEqual([
    'current /etc/a[1]',
    'deleted /etc/wifi.key',
  ]);
  const { status, stderr } = flashfs(['history', image, '/missing']);
  expect(status).toBe(0);
  expect(stderr).toContain('no version of a regular file is at or below /missing');
});
