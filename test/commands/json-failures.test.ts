import { closeSync, openSync, readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { flashfs } from '../support/cli.js';
import { buildBytes, saved } from '../support/images.js';
import { dir, file } from '../support/trees.js';

const bytes = buildBytes('jffs2', dir({ a: file('a') }));

const FAIL_ON_SECOND_RECORD = `
  const { stringify } = JSON;
  let records = 0;
  JSON.stringify = (value, ...rest) => {
    if (value?.checksums && ++records === 2) throw new Error('no memory');
    return stringify(value, ...rest);
  };`;

describe('with --json', () => {
  it.each([
    ['ls --json IMAGE /missing', 1, 'not-found'],
    ['info --bogus --json IMAGE', 2, 'usage'],
    ['du -d x --json IMAGE', 2, 'usage'],
    ['nothing --json', 2, 'usage'],
    ['fsck --json', 16, 'usage'],
  ])('%s fails with one JSON value', (line, expected, code) => {
    const { status, json, stderr } = flashfs(
      line.split(' ').map((word) => (word === 'IMAGE' ? saved(bytes) : word)),
    );
    expect(status).toBe(expected);
    expect(json()).toEqual({ error: { code, message: stderr.replace('flashfs: ', '').trim() } });
  });

  it('dump ends the object that it has started', () => {
    const { status, json } = flashfs(['dump', '--json', saved(bytes)], {
      env: { NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(FAIL_ON_SECOND_RECORD)}` },
    });
    expect(status).toBe(1);
    expect(json().records).toHaveLength(1);
    expect(json().error.code).toBe('internal');
  });

  it('fsck keeps its verdict on an image that it cannot open', () => {
    const { status, json } = flashfs(['fsck', '--json', 'missing.img']);
    expect(status).toBe(8);
    expect(json()).toMatchObject([{ format: null, findings: [{ code: 'unchecked' }] }]);
  });

  it('prints nothing where an image is expected', () => {
    expect(flashfs(['mkfs', '-t', 'jffs2', '--json', '-'])).toMatchObject({ status: 2, stdout: '' });
  });

  it.each([[[]], [['--bogus']]])('adds nothing to an input that the output is redirected to %j', (more) => {
    const image = saved(bytes);
    const fd = openSync(image, 'a');
    const { status } = flashfs(['ls', '--json', image, ...more], { stdio: ['ignore', fd, 'pipe'] });
    closeSync(fd);
    expect(status).toBe(2);
    expect(readFileSync(image)).toEqual(bytes);
  });

  it('takes --json after -- as a name', () => {
    expect(flashfs(['ls', saved(bytes), '--', '--json'])).toMatchObject({ status: 1, stdout: '' });
  });
});
