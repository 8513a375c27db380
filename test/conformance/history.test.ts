// What every format promises of its past, and of scrubbing it away.
import { readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { Random } from '../../src/base/random.js';
import { editImage, openImage } from '../../src/node/index.js';
import { sha256Of } from '../../src/vfs/tree/entry.js';
import { walkVolume } from '../../src/vfs/tree/walk.js';
import { scratch } from '../support/cli.js';
import { Device, isShortened, LOGGED_TRIALS } from '../support/device.js';
import { buildBytes, inspect } from '../support/images.js';
import { dir, file, noise, prose, sha256 } from '../support/trees.js';
import { Workload } from '../support/workload.js';

const STEPS = Number(process.env.HISTORY_STEPS ?? 400);
const SEED = Number(process.env.HISTORY_SEED ?? 1);

/** Adds to `states` what each file holds after every operation of the medium, as a mount would then see it. */
function watch(device, states) {
  const record = (volume) => {
    for (const { stat } of walkVolume(volume))
      if (stat.type === 'file') states.add(`${stat.ino} ${sha256Of(volume.read(stat.ino), stat.size)}`);
  };
  for (const name of ['program', 'flush']) {
    const original = device.medium[name].bind(device.medium);
    device.medium[name] = (...args) => {
      original(...args);
      record(device.mount());
    };
  }
  return record;
}

describe.each(LOGGED_TRIALS)('$title', (trial) => {
  const { format, options } = trial;
  const steps = isShortened(trial, 'HISTORY_STEPS') ? STEPS / 8 : STEPS;

  it('calls a version complete only if the file once had it', () => {
    const device = Device.build(trial);
    const [states, random] = [new Set(), new Random(SEED)];
    const record = watch(device, states);
    const workload = new Workload(format.limits, SEED, 40_000);
    let [fs, complete] = [device.edit(), 0];
    for (let index = 1; index <= steps; index++) {
      const step = workload.next(++device.time);
      step.run(fs);
      step.commit();
      record(fs.volume);
      if (random.below(3) === 0) fs.editor.sync();
      if (random.below(60) === 0) fs.editor.collect({ blocks: 1 });
      if (index % 25 !== 0) continue;
      for (const { ino, serial, size, missing, content } of device.mount().history()) {
        if (missing.length > 0) continue;
        complete++;
        expect(
          states.has(`${ino} ${sha256Of(content(), size)}`),
          `seed ${SEED}, step ${index}, version ${ino}.${serial}`,
        ).toBe(true);
      }
      if (random.below(3) > 0) continue;
      fs.editor.close();
      fs = device.edit();
    }
    expect(complete).toBeGreaterThan(0);
  });

  it('leaves nothing of deleted or overwritten content, names or xattrs after a scrub', async () => {
    const at = scratch();
    const marker = (what) => `SECRET-${what}-`;
    const secret = (what, length) =>
      Buffer.concat([noise(length, 7).fill(marker(what), 50, 200), Buffer.from(marker(what))]);
    const xattrs = format.limits.xattrs ? { 'user.key': marker('xattr') } : {};
    const tree = dir({
      [marker('name')]: dir({ inner: file(secret('deleted', 9000)), small: file(marker('inline')) }),
      keep: file(prose(20_000), { xattrs }),
      cut: file(Buffer.concat([prose(30), secret('truncated', 3000)])),
      patched: file(Buffer.concat([prose(300), Buffer.from(marker('overwritten')), prose(5000)])),
    });
    const plain = format.options.some(({ name }) => name === 'compression') &&
      format.name !== 'f2fs' && { compression: ['none'] };
    writeFileSync(at('image'), buildBytes(format.name, tree, { ...options, ...plain }));
    await editImage(at('image'), (image) => {
      image.writeFile('/passing', secret('passing', 2000));
      image.sync();
      for (const path of [`/${marker('name')}`, '/passing']) image.remove(path, { recursive: true });
      image.set('/cut', { length: 30 });
      image.write('/patched', 300, Buffer.alloc(marker('overwritten').length, '-'));
      if (format.limits.xattrs) image.set('/keep', { xattrs: { 'user.key': null } });
    });
    const before = await inspect(at('image'));
    expect(readFileSync(at('image')).includes('SECRET')).toBe(true);
    await editImage(at('image'), (image) => image.gc({ scrub: true }));
    expect(/SECRET-\w*/.exec(readFileSync(at('image'), 'latin1'))?.[0]).toBeUndefined();
    expect(await inspect(at('image'))).toMatchObject({ entries: before.entries, findings: [] });
    const image = await openImage(at('image'));
    expect(image.history().filter(({ state }) => state !== 'current')).toEqual([]);
    expect(image.history('/keep')).toMatchObject([{ sha256: sha256(prose(20_000)) }]);
    image.close();
  });
});
