import { basename } from 'node:path';
import { formatSize, plural } from '../../base/numbers.js';
import { WORKLOADS } from '../../engine/simulator/workloads.js';
import { existsSync } from '../../node/files.js';
import { deviceInputs } from '../../node/image/overwrite.js';
import { simulate as runSimulation, type SimulateOptions, type Simulation } from '../../node/index.js';
import { loadScript } from '../change/edit.js';
import { EXIT, examples, type Subcommand } from '../support/command.js';
import {
  numberValue,
  sizeValue,
  withImageOptions,
  withLengthAlias,
  withMountOptions,
} from '../support/options.js';
import { requireOtherFile, saveReport } from '../support/page.js';
import { onProgress } from '../support/progress.js';
import { table } from '../support/table.js';
import { say, stdout } from '../support/terminal.js';

interface Options extends SimulateOptions {
  workload: string;
  html?: string;
  json?: boolean;
}

function factsOf(result: Simulation, workload: string): string[][] {
  const { erases, projectedLife: life, powerCuts, writeAmplification, stopped } = result;
  const count = (value: number): string => value.toLocaleString('en');
  return [
    ['Workload', `${workload}, ${plural(result.steps, 'step')}, seed ${result.seed}`],
    ['Device', `${result.format}, ${formatSize(result.size)}`],
    ...(stopped ? [['Stopped early', stopped]] : []),
    [
      'Written',
      `${formatSize(result.bytesWritten)} of data, ${formatSize(result.bytesProgrammed)} to the device`,
    ],
    ['Write amplification', writeAmplification?.toFixed(2) ?? 'none'],
    ['Erases per block', `${erases.min} to ${erases.max}, mean ${erases.mean.toFixed(1)}`],
    ['GC runs', count(result.gcRuns)],
    ['Worn-out blocks', count(result.wornOutBlocks.length)],
    [
      'Projected life',
      life
        ? `${count(life.steps)} steps, ${formatSize(life.bytesWritten)}, at ${count(life.wearLimit)} cycles`
        : 'no block was erased',
    ],
    ['Power cuts', `${powerCuts.survived} of ${powerCuts.tried} survived`],
  ];
}

const SHOWN_FAILURES = 5;
/** With fewer erases of the most worn block, one more would change the projected life by over a tenth. */
const ERASES_FOR_PROJECTION = 10;

export const simulate: Subcommand = {
  define: (program) =>
    withImageOptions(
      withMountOptions(program.command('simulate'), 'write')
        .description('run a workload on a copy in memory: wear, write amplification and power cuts')
        .argument('<image>')
        .option('--workload <name>', `${Object.keys(WORKLOADS).join(', ')}, or an edit script`, 'churn')
        .option('--steps <n>', 'how many steps to run; 1000 by default, or one run of a script', numberValue)
        .option('--seed <n>', 'the same seed gives the same run', numberValue)
        .option('--policy <name>', "how garbage collection chooses blocks, as in 'gc'")
        .option('--power-cuts <n|all>', 'cut the power at this many operations', (text) =>
          text === 'all' ? text : numberValue(text),
        )
        .option('--cut-at <n>', 'cut the power only at this operation, to reproduce a failure', numberValue)
        .option('--wear-limit <cycles>', 'how many erases a block survives; 100000 by default', numberValue)
        .option('--size <size>', "the partition's size", sizeValue)
        .option('--html <file>', 'also write an HTML page with charts')
        .option('--json', 'print one JSON object')
        .addHelpText(
          'after',
          examples(
            'simulate rootfs.jffs2 --workload logger --steps 50000',
            'simulate data.img --power-cuts 40 --html wear.html',
          ),
        ),
    ),

  async run(path: string, { html, json, ...options }: Options): Promise<number> {
    const name = options.workload;
    const isScript = !Object.hasOwn(WORKLOADS, name) && (name === '-' || existsSync(name));
    const script = isScript ? loadScript(name) : undefined;
    requireOtherFile(html, { 'the image': path, ...deviceInputs(options), ...script?.inputs }, true);
    const workload = script?.apply ?? name;
    const result = await runSimulation(path, { ...withLengthAlias(options), workload, onProgress });
    const facts = factsOf(result, name);
    if (html !== undefined) saveReport(html, { title: basename(path), simulation: { result, facts } });
    if (json) stdout.json(result);
    else stdout.line(table(facts.map(([label, value]) => [stdout.colour.bold(label), value])));
    if (!json && result.projectedLife && result.erases.max < ERASES_FOR_PROJECTION)
      say('the run erased too little for its projected life to be compared with another; give more --steps');
    const { failures } = result.powerCuts;
    for (const { cutAt, step, problem } of failures.slice(0, SHOWN_FAILURES))
      say(
        `in step ${step}, ${problem}; to repeat it, add --seed ${result.seed}${cutAt === null ? '' : ` --cut-at ${cutAt}`}`,
      );
    return failures.length > 0 ? EXIT.failed : EXIT.done;
  },
};
