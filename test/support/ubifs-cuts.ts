// Power cuts that fall inside chosen kinds of work on a nearly full UBIFS.
import { Random } from '../../src/base/random.js';
import { formatNamed } from '../../src/engine/registry.js';
import { TestMedium } from '../../src/engine/simulator/test-medium.js';
import {
  HEAD,
  LE,
  MASTER_FLAG,
  NODE_TYPE,
  ORPHAN,
  ORPHAN_INUM,
  ORPHAN_LAST_FLAG,
} from '../../src/formats/ubifs/layout.js';
import { inodeKey } from '../../src/formats/ubifs/structures/key.js';
import { encodeInode } from '../../src/formats/ubifs/structures/leaves.js';
import { newNode } from '../../src/formats/ubifs/structures/node.js';
import { isReusable } from '../../src/formats/ubifs/write/main-area.js';
import { Device } from './device.js';
import { Workload } from './workload.js';

/** Each kind of work, and the function that is running during it. The first that matches counts. */
export const PHASES = {
  'wear levelling': '.levelWear ',
  'the index': 'IndexWriter.write ',
  'the LPT': 'commitLpt ',
  'the master': 'Masters.write ',
  'the rest of a commit': 'Committer.commit ',
  'garbage collection': 'Collector.moveLeaves ',
  'a new bud': 'JournalWriter.openBud ',
  'the journal': 'JournalWriter.write ',
};
const MAX_STEPS_PER_CUT = 2000;

function callStack() {
  const limit = Error.stackTraceLimit;
  Error.stackTraceLimit = 40;
  const { stack } = new Error();
  Error.stackTraceLimit = limit;
  return stack;
}

/**
 * Runs a workload until each phase has been cut `count` times, and returns how often each was. `examine` gets the device
 * as a cut has left it, and the states since the last fsync.
 */
export function cutInside(device, { phases, count, seed }, examine) {
  const random = new Random(seed);
  const workload = new Workload(device.format.limits, seed, 40_000);
  const filling = device.edit();
  workload.fill(filling, device.time, 100_000);
  filling.editor.close();

  const cuts = Object.fromEntries(phases.map((phase) => [phase, 0]));
  let window = [workload.snapshot()];
  let phase;
  device.medium = new TestMedium(device.medium.store, Number.POSITIVE_INFINITY, seed);
  const fs = device.edit();
  device.medium.plan = {
    seed,
    cutsAt() {
      if (random.below(5) > 0) return false;
      const stack = callStack();
      phase = Object.keys(PHASES).find((each) => stack.includes(PHASES[each]));
      return cuts[phase] < count;
    },
    examine(medium, operation) {
      cuts[phase]++;
      examine(
        Object.assign(device.clone(), { medium }),
        window,
        `seed ${seed}, cut ${operation}, in ${phase}`,
        phase,
      );
    },
  };

  const isDone = () => phases.every((each) => cuts[each] === count);
  for (let index = 0; index < count * MAX_STEPS_PER_CUT && !isDone(); index++) {
    const step = workload.next(++device.time);
    step.commit();
    window = [...window, workload.snapshot()];
    step.run(fs);
    // An fsync writes out the whole journal, and only this step's file can have blocks in the page cache.
    if (!step.path) continue;
    fs.fsync(step.path);
    window = window.slice(-1);
  }
  device.medium.plan = undefined;
  fs.editor.close();
  return cuts;
}

/**
 * Changes files until the index has all the LEBs that it is entitled to, and then lets a commit find no empty one, as it
 * may in a volume that Linux has filled. `examine` gets the device as each cut in that commit has left it. The log has two
 * LEBs, so recovery must also consolidate it. Returns the device after the commit.
 */
export function cutInGaps(tree, examine) {
  const options = { pageSize: 512, eraseSize: 16 << 10, size: 80 << 14, logLebs: 2 };
  const device = Device.build({ format: formatNamed('ubi'), options }, tree);
  device.medium = new TestMedium(device.medium.store, Number.POSITIVE_INFINITY, 1);
  // On a live device the volume has its final size, so the index cannot escape into new LEBs.
  const fs = device.edit({ isLive: true });
  const random = new Random(1);
  const names = [...tree.children.keys()];
  const touchSome = () => {
    for (let count = 0; count < 60; count++) fs.setAttributes(`/${random.pick(names)}`, {});
  };
  touchSome();
  const { area } = fs.editor.session.parts;
  for (; area.surplusIndexLebs < 0; touchSome()) fs.editor.sync();
  for (const name of names) fs.setAttributes(`/${name}`, {});
  for (const { lnum } of area.lebs.filter(isReusable)) area.update(lnum, { isTaken: true });
  device.medium.plan = {
    seed: 1,
    cutsAt: () => random.below(8) === 0,
    examine: (medium) =>
      examine(Object.assign(device.clone(), { medium }), callStack().includes('.fillGaps ')),
  };
  fs.editor.sync();
  device.medium.plan = undefined;
  fs.editor.close();
  return device;
}

/** A volume as Linux leaves it at a power cut, with an orphan whose inode is the only node in its LEB. */
export function withOrphan() {
  const options = { pageSize: 512, eraseSize: 16 << 10, size: 52 << 14 };
  const device = Device.build({ format: formatNamed('ubi'), options });
  const { committer, writer, parts } = device.edit().editor.open();
  const { fs, area, journal, masters } = parts;
  const inum = ++committer.highestInum;
  const head = journal.heads[HEAD.base];
  journal.openBud(head, area.findReusable());
  const inode = { ...fs.inode(1), inum, mode: 0o100644, size: 0, nlink: 0 };
  const place = journal.append(head, writer.seal(encodeInode(inode)));
  fs.tnc.put(inodeKey(inum), place);
  area.addLive(place);
  area.countObsolete();
  journal.close(head);
  committer.commit();

  const list = newNode(NODE_TYPE.orphan, ORPHAN.size + ORPHAN_INUM.size);
  ORPHAN.write(list, LE, { cmtNoLow: masters.current.cmtNo, cmtNoHigh: ORPHAN_LAST_FLAG });
  ORPHAN_INUM.write(list, LE, { inum }, ORPHAN.size);
  writer.replace(fs.sb.orphFirst, list);
  masters.write({ flags: MASTER_FLAG.dirty });
  return device;
}
