// Runs a range of cases. Only a FlashfsError may come out of one.
import { writeFileSync } from 'node:fs';
import { parentPort, workerData } from 'node:worker_threads';
import { FlashfsError } from '../../src/base/errors.js';
import { Random } from '../../src/base/random.js';
import { TARGETS } from './targets.js';

const { name, first, end, current, project, save } = workerData;
if (!TARGETS[name]) throw new Error(`choose a target from ${Object.keys(TARGETS).join(', ')}`);
const makeCase = await TARGETS[name](project);

for (let index = first; index < end; index++) {
  current[0] = index;
  try {
    const { input, run } = makeCase(new Random(index));
    if (save) writeFileSync(save, input());
    parentPort.postMessage({ index, outcome: await run() });
  } catch (error) {
    if (error instanceof FlashfsError) parentPort.postMessage({ index, outcome: error.code });
    else parentPort.postMessage({ index, stack: String(error.stack ?? error) });
  }
}
