// node test/fuzz/run.js TARGET [--cases N] [--first N] [--save FILE]
// Feeds a target its numbered cases, and prints a line for each kind of crash, hang or excess of memory.
// A case depends on its number alone, so `--first N --cases 1` repeats it, and `--save` keeps its input.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { Worker } from 'node:worker_threads';
import { build } from 'rolldown';

process.env.FUZZ_PROJECT = fileURLToPath(new URL('../..', import.meta.url));

const HANG_CPU_SECONDS = 20;
const MAX_MEMORY = 512e6;

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    cases: { type: 'string', default: '1000' },
    first: { type: 'string', default: '0' },
    save: { type: 'string' },
  },
});
const [name] = positionals;
const project = fileURLToPath(new URL('../..', import.meta.url));
const end = Number(values.first) + Number(values.cases);
const outcomes = {};
const failures = new Map();

function fail(index, kind, detail = kind) {
  if (!failures.has(kind)) console.log(`case ${index}: ${detail}`);
  failures.set(kind, (failures.get(kind) ?? 0) + 1);
}

const cpuSeconds = () => (process.cpuUsage().user + process.cpuUsage().system) / 1e6;

/** Runs cases until one has to be stopped, and resolves to the number of the next. */
function runFrom(script, first) {
  const current = new Int32Array(new SharedArrayBuffer(4)).fill(-1);
  const workerData = { name, first, end, current, project, save: values.save };
  const worker = new Worker(script, {
    workerData,
    resourceLimits: { maxOldGenerationSizeMb: 384, stackSizeMb: 1 },
  });
  let watched = { index: -1, since: 0 };
  const watchdog = setInterval(() => {
    if (watched.index !== current[0]) watched = { index: current[0], since: cpuSeconds() };
    const hangs = watched.index >= 0 && cpuSeconds() - watched.since > HANG_CPU_SECONDS;
    if (!hangs && process.memoryUsage.rss() < MAX_MEMORY) return;
    clearInterval(watchdog);
    fail(watched.index, `${hangs ? 'hang' : 'too much memory'} in case ${watched.index}`);
    worker.terminate();
  }, 100);
  worker.on('message', ({ index, outcome, stack }) => {
    if (stack) fail(index, stack.split('\n').find((line) => line.includes(' at ')) ?? stack, stack);
    else outcomes[outcome] = (outcomes[outcome] ?? 0) + 1;
  });
  worker.on('error', (error) => fail(current[0], `case ${current[0]}`, error.stack));
  return new Promise((resolve) =>
    worker.on('exit', () => {
      clearInterval(watchdog);
      resolve(current[0] < 0 ? end : current[0] + 1);
    }),
  );
}

const work = mkdtempSync(join(tmpdir(), 'flashfs-fuzz-'));
try {
  const script = join(work, 'worker.mjs');
  await build({
    input: join(project, 'test/fuzz/worker.ts'),
    platform: 'node',
    // The shared fixtures import the test runner, but what is used here never calls it.
    external: ['vitest'],
    // The build generates this module, so the source has only its types.
    resolve: { alias: { './binaries.js': join(project, 'dist/codecs/kernels/binaries.js') } },
    treeshake: { moduleSideEffects: 'no-external' },
    output: { file: script, codeSplitting: false },
  });
  for (let next = Number(values.first); next < end; ) next = await runFrom(script, next);
} finally {
  rmSync(work, { recursive: true, force: true });
}
const failed = [...failures.values()].reduce((total, count) => total + count, 0);
console.log(JSON.stringify({ target: name, cases: Number(values.cases), failed, outcomes }));
process.exitCode = failed > 0 ? 1 : 0;
