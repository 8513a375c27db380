import { FlashfsError } from '../../base/errors.js';
import { type ByteString, escapeControls, fromText } from '../../base/names.js';
import { alignUp, KIB, MIB, sum } from '../../base/numbers.js';
import { Random } from '../../base/random.js';
import { zlib } from '../../codecs/compression/zlib/zlib.js';
import { volumeWith } from '../../vfs/contract/capabilities.js';
import type { VolumeInfo } from '../../vfs/contract/volume.js';
import { Operations } from '../../vfs/posix/operations.js';
import { joinPath, ROOT_PATH } from '../../vfs/posix/path.js';
import { requireUndamaged } from '../edit/edit.js';
import { EditableImage } from '../edit/editable-image.js';
import type { OpenOptions } from '../open/detect.js';
import type { Input } from '../open/image-file.js';
import { settingsIn } from '../open/mount-options.js';
import { type MountedImage, mountImage } from '../open/mounted-image.js';
import { requireCounts, requireGcPolicy } from '../options.js';
import type { Platform } from '../platform.js';
import { type Experiment, type Failure, type Outcome, run } from './run.js';
import { WORKLOADS } from './workloads.js';

export interface SimulateOptions<Image = EditableImage> extends Omit<OpenOptions, 'replay' | 'journal'> {
  /** `logger`, `config` or `churn`, the default; or a function that takes one step. */
  workload?: string | ((image: Image) => void);
  /** By default 1000, or 1 of a function. */
  steps?: number;
  seed?: number;
  /** How garbage collection chooses blocks. */
  policy?: string;
  /** How many of the device's operations to cut, spread over the run. */
  powerCuts?: number | 'all';
  /** Only this one, to repeat a failure. */
  cutAt?: number;
  /** The erases that a block survives; 100,000 by default. */
  wearLimit?: number;
  /** The partition's size. An unpadded build gets twice its own by default. */
  size?: number;
  /** In ext3 and ext4: `journal`, `ordered` or `writeback`. */
  journalMode?: string;
}

export interface Simulation {
  format: string;
  seed: number;
  /** Fewer than were asked for if `stopped` says why. */
  steps: number;
  stopped: string | null;
  /** The partition's, in data bytes. */
  size: number;
  /** Of file data, by the workload. */
  bytesWritten: number;
  /** To the device, OOB bytes counted. */
  bytesProgrammed: number;
  /** Null if no file data was written. */
  writeAmplification: number | null;
  erases: { min: number; mean: number; max: number };
  /** The erases of each block. */
  wear: number[];
  gcRuns: number;
  /** At the end, those that were bad from the start among them. */
  badBlocks: number[];
  wornOutBlocks: number[];
  /** Until the most worn block reaches `wearLimit`; null if nothing was erased. */
  projectedLife: { wearLimit: number; steps: number; bytesWritten: number } | null;
  powerCuts: { tried: number; survived: number; failures: Failure[] };
  timeline: { step: number; free: number; dirty: number }[];
}

const DEFAULTS = { steps: 1000, seed: 1, wearLimit: 100_000 };
/** An unpadded build has no free space, so it is given twice its size and this many blocks more. */
const SPARE_BLOCKS = 16;
/** A workload's files take this share of the unused space, less some blocks for the file system's own reserves. */
const BUDGET = { share: 0.4, reservedBlocks: 6, least: 16 * KIB, most: 8 * MIB };
const ignore = (): void => undefined;

/** Finishes recovery and sets the size, in memory. */
function prepare(mounted: MountedImage, options: SimulateOptions): Pick<Experiment, 'image' | 'found'> {
  const { volume, located } = mounted;
  const { overlay } = mounted.partition;
  const { space, geometry, ...info } = volume.describe();
  const rebuild = info.rebuildInUbi ?? info.rebuild;
  const { eraseSize = 1 } = geometry;
  // A bare UBIFS has no erase size, and its space leaves out the areas before its main one.
  const roomy =
    located.device.kind === 'leb'
      ? 2 * located.size + SPARE_BLOCKS * located.device.lebSize
      : alignUp(2 * space.total, eraseSize) + SPARE_BLOCKS * eraseSize;
  const size = options.size ?? (rebuild.size === undefined ? roomy : undefined);
  const editor = volumeWith(volume, 'edit').edit({
    now: () => 0,
    resizable: true,
    size,
    zlib,
    report: ignore,
  });
  editor.replay?.();
  editor.close();
  if (located.volume) return { image: overlay, found: located };
  const hints = { ...options, eraseSize: geometry.eraseSize };
  const found = located.format.find(overlay, { hints, before: 1, named: true, atStart: true }) ?? located;
  return { image: overlay, found };
}

function budgetOf({ space, geometry }: VolumeInfo): number {
  const room = space.total - space.used - BUDGET.reservedBlocks * (geometry.eraseSize ?? 0);
  return Math.max(BUDGET.least, Math.min(BUDGET.most, room * BUDGET.share));
}

function workloadStarter(
  mounted: MountedImage,
  workload: NonNullable<SimulateOptions['workload']>,
  seed: number,
): Experiment['start'] {
  if (typeof workload === 'function') {
    return (volume, editor, now) => {
      const image = new EditableImage({ ...mounted, volume }, { editor, now, report: ignore });
      return () => workload(image);
    };
  }
  if (!Object.hasOwn(WORKLOADS, workload))
    throw new FlashfsError(
      'usage',
      `'${escapeControls(workload)}' is not a workload; choose from ${Object.keys(WORKLOADS).join(', ')}`,
    );
  return (volume, editor, now) => {
    const operations = new Operations(volume, editor);
    const info = volume.describe();
    let name = fromText(workload);
    while (volume.lookup(volume.root, name) !== undefined) name = `${name}_` as ByteString;
    const home = joinPath(ROOT_PATH, name);
    operations.create(home, {
      type: 'dir',
      mode: 0o755,
      uid: 0,
      gid: 0,
      atime: now(),
      mtime: now(),
      ctime: now(),
    });
    const grain = info.geometry.blockSize ?? info.geometry.pageSize ?? KIB / 4;
    return WORKLOADS[workload]({
      operations,
      now,
      home,
      grain,
      random: new Random(seed),
      budget: budgetOf(info),
    });
  };
}

/** One cut at a random place in each of `count` equal parts of the run. */
function spreadCuts(operations: number, count: number, seed: number): (operation: number) => boolean {
  const random = new Random(seed);
  const parts = Math.min(count, operations);
  const startOf = (part: number): number => Math.floor((part * operations) / parts);
  const cuts = new Set(
    Array.from(
      { length: parts },
      (_, part) => startOf(part) + random.below(startOf(part + 1) - startOf(part)),
    ),
  );
  return (operation) => cuts.has(operation);
}

function runWithCuts(experiment: Experiment, { powerCuts = 0, cutAt }: SimulateOptions): Outcome {
  if (cutAt !== undefined) return run(experiment, (operation) => operation === cutAt);
  if (powerCuts === 'all') return run(experiment, () => true);
  const uncut = run(experiment);
  return powerCuts === 0
    ? uncut
    : run(experiment, spreadCuts(uncut.medium.operations, powerCuts, experiment.seed));
}

function summarize(
  { medium, volume, cuts, failures, ...outcome }: Outcome,
  wearLimit: number,
): Omit<Simulation, 'format' | 'seed'> {
  const { steps, bytesWritten } = outcome;
  const { blocks, stride } = volumeWith(volume, 'usage').usage();
  const { badBlocks } = volume.describe();
  const wear = medium.wear(blocks.length, stride);
  const used = wear.filter((count, block) => count > 0 || blocks[block].state !== 'bad');
  const min = used.reduce((a, b) => Math.min(a, b), used[0] ?? 0);
  const max = used.reduce((a, b) => Math.max(a, b), 0);
  const scaled = (amount: number): number => Math.round((amount * wearLimit) / Math.min(max, wearLimit));
  return {
    ...outcome,
    size: sum(blocks, ({ live, dirty, free, bad }) => live + dirty + free + bad),
    bytesProgrammed: medium.bytesProgrammed,
    writeAmplification: bytesWritten > 0 ? medium.bytesProgrammed / bytesWritten : null,
    erases: { min, mean: sum(used, (count) => count) / Math.max(1, used.length), max },
    wear,
    badBlocks,
    wornOutBlocks: wear.flatMap((count, block) => (count > wearLimit ? block : [])),
    projectedLife: max > 0 ? { wearLimit, steps: scaled(steps), bytesWritten: scaled(bytesWritten) } : null,
    powerCuts: {
      tried: cuts,
      survived: cuts - sum(failures, ({ cutAt }) => Number(cutAt !== null)),
      failures,
    },
  };
}

/** Runs a workload on a copy of the image in memory. */
export async function runSimulation(
  platform: Platform,
  input: Input,
  options: SimulateOptions,
): Promise<Simulation> {
  const { workload = 'churn', seed = DEFAULTS.seed, wearLimit = DEFAULTS.wearLimit, policy } = options;
  const { steps = typeof workload === 'function' ? 1 : DEFAULTS.steps } = options;
  const { cutAt, size, powerCuts } = options;
  requireCounts({ steps, seed, wearLimit, cutAt, size, powerCuts: powerCuts === 'all' ? 0 : powerCuts });
  const mounted = await mountImage(platform, input, { ...options, replay: true });
  try {
    const { format } = mounted.located;
    requireGcPolicy(policy, format);
    if (mounted.located.volume && !mounted.volume.describe().rebuildInUbi)
      throw new FlashfsError('unsupported', 'in UBI, only a UBIFS that Linux can write to is simulated');
    requireUndamaged(mounted);
    await mounted.volume.prepareEdit?.();
    const start = workloadStarter(mounted, workload, seed);
    const editing = {
      resizable: false,
      isLive: true,
      policy,
      settings: settingsIn(options, 'write'),
      zlib,
      report: ignore,
    };
    const onStep = (done: number): void =>
      options.onProgress?.({ activity: 'simulating', fraction: done / steps });
    const experiment = { ...prepare(mounted, options), editing, start, steps, seed, wearLimit, onStep };
    return { format: format.name, seed, ...summarize(runWithCuts(experiment, options), wearLimit) };
  } finally {
    mounted.close();
  }
}
