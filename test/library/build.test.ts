// A build beside a program's other work: the event loop, progress and aborting.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { describe, expect, it, vi } from 'vitest';
import { BUILDABLE } from '../../src/engine/registry.js';
import * as engine from '../../src/library/engine.js';
import * as flashfs from '../../src/library/node/index.js';
import * as direct from '../../src/node/index.js';
import { PROJECT, run, SAMPLE_TREE, scratch } from '../support/cli.js';
import { noise, prose } from '../support/trees.js';

const { buildImage, FlashfsError } = flashfs;
const source = { large: prose(1 << 20), small: noise(5000) };
const reason = new Error('enough');

function abortOn(isTime) {
  const controller = new AbortController();
  const onProgress = (progress) => isTime(progress) && controller.abort(reason);
  return { signal: controller.signal, onProgress };
}

function withOldOutput() {
  const at = scratch();
  writeFileSync(at('image'), 'old');
  const expectUntouched = () => {
    expect(readdirSync(at('.'))).toEqual(['image']);
    expect(readFileSync(at('image'), 'utf8')).toBe('old');
  };
  return { output: at('image'), expectUntouched };
}

describe.each(BUILDABLE.map(({ name }) => name))('%s', (type) => {
  it('is built while the event loop turns, with the bytes of a build on this thread', async () => {
    const events = [];
    const onProgress = ({ fraction }) => events.push(fraction);
    setImmediate(() => events.push('turn'));
    const images = [];
    const keep = (image) => images.push(image);
    const result = await buildImage(keep, { type, source, onProgress });
    expect(result).toEqual(await direct.buildImage(keep, { type, source }));
    expect(images[0].equals(images[1])).toBe(true);
    expect([events[0], events[1], events.at(-1)]).toEqual(['turn', 0, 1]);
    expect(events.slice(1)).toEqual(events.slice(1).sort((a, b) => a - b));
  });
});

describe('an abort', () => {
  it.each([0, 1])('at progress %d leaves the old output and nothing else', async (when) => {
    const { output, expectUntouched } = withOldOutput();
    const controls = abortOn(({ fraction }) => fraction === when);
    await expect(buildImage(output, { type: 'jffs2', source, ...controls })).rejects.toBe(reason);
    expectUntouched();
  });

  it('before the call, or while it waits for its turn, starts nothing', async () => {
    const { output, expectUntouched } = withOldOutput();
    const controller = new AbortController();
    const options = { type: 'jffs2', source, signal: controller.signal };
    const builds = Array.from({ length: 8 }, () => buildImage(output, options));
    setImmediate(() => controller.abort(reason));
    for (const outcome of await Promise.allSettled(builds)) expect(outcome.reason).toBe(reason);
    await expect(buildImage(output, options)).rejects.toBe(reason);
    expectUntouched();
  });

  it('is what an error in onProgress amounts to', async () => {
    const { output, expectUntouched } = withOldOutput();
    const onProgress = () => {
      throw reason;
    };
    await expect(buildImage(output, { type: 'jffs2', source, onProgress })).rejects.toBe(reason);
    expectUntouched();
  });

  it('stops the other functions, and keeps an edit from being saved', async () => {
    const at = scratch();
    await direct.buildImage(at('image'), { type: 'jffs2', source, size: 2 << 20 });
    const before = readFileSync(at('image'));
    const atOnce = () => abortOn(() => true);
    const controller = new AbortController();
    const change = (image) => {
      image.mkdir('/new');
      setTimeout(() => controller.abort(reason));
    };
    const calls = [
      () => flashfs.editImage(at('image'), change, { signal: controller.signal }),
      () => flashfs.resizeImage(at('image'), 4 << 20, atOnce()),
      () => flashfs.diff(at('image'), source, atOnce()),
      () => flashfs.simulate(at('image'), atOnce()),
      () => flashfs.simulate(at('image'), { workload: (image) => image.writeFile('/a', 'a'), ...atOnce() }),
      () => flashfs.openImage(at('image'), atOnce()),
      () => engine.buildImage({ type: 'jffs2', source, ...atOnce() }),
    ];
    for (const call of calls) await expect(call()).rejects.toBe(reason);
    expect(readdirSync(at('.'))).toEqual(['image']);
    expect(readFileSync(at('image')).equals(before)).toBe(true);
  });

  it('does not affect an image that is open already', async () => {
    const { bytes } = await engine.buildImage({ type: 'jffs2', source });
    const controller = new AbortController();
    const image = await flashfs.openImage(bytes, { signal: controller.signal });
    controller.abort();
    expect(image.readFile('/small')).toHaveLength(5000);
  });
});

it('passes errors on whole, with options named as a program names them', async () => {
  const ignore = () => undefined;
  const missing = await buildImage(ignore, { type: 'jffs2', source: '/no/--size' }).catch((error) => error);
  expect(missing).toBeInstanceOf(FlashfsError);
  expect(missing).toMatchObject({ code: 'not-found', cause: { code: 'ENOENT' } });
  expect(missing.message).toContain('/no/--size');
  await expect(buildImage(ignore, { type: 'f2fs', eraseSize: 4096 })).rejects.toThrow('`eraseSize`');
  await expect(engine.buildImage({ type: 'jffs2', endian: '--size' })).rejects.toThrow(/`endian`.*'--size'/);
  const failing = () => {
    throw reason;
  };
  await expect(buildImage(failing, { type: 'jffs2' })).rejects.toBe(reason);
});

it('waits for a source that its own event loop has yet to write', async () => {
  const at = scratch();
  await direct.buildImage(at('source'), { type: 'jffs2', source });
  run('mkfifo', [at('pipe')]);
  const building = buildImage(at('image'), { type: 'yaffs2', source: at('pipe') });
  await writeFile(at('pipe'), readFileSync(at('source')));
  expect(await building).toMatchObject({ entries: 2 });
});

it('reads SOURCE_DATE_EPOCH anew for each build', async () => {
  const at = scratch();
  await buildImage(at('image'), { type: 'jffs2', source });
  vi.stubEnv('SOURCE_DATE_EPOCH', '1234');
  await buildImage(at('image'), { type: 'jffs2', source });
  const image = await flashfs.openImage(readFileSync(at('image')));
  expect(image.stat('/small').mtime).toBe(1234);
});

it('builds on the calling thread where Node allows no other', () => {
  const program = `import { buildImage } from '${PROJECT}/dist/bundle/index.js';
    const options = { type: 'jffs2', source: '${SAMPLE_TREE}/etc' };
    await buildImage(({ length }) => console.log(length > 0), options);`;
  const permission = process.allowedNodeEnvironmentFlags.has('--permission')
    ? '--permission'
    : '--experimental-permission';
  const args = [permission, '--allow-fs-read=*', '--input-type=module', '-e', program];
  expect(run(process.execPath, args).stdout).toBe('true\n');
});
