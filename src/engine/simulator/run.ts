// One run of a workload over a real plugin, beside a model of what the file system may hold.
//
// Every change goes through a `Mirror`, which tells the `Model` of it before the real editor starts. For each name,
// attribute and byte, the model keeps every value that it has had since the last sync, because a power cut may leave
// any of them. The editor writes to a `TestMedium`. At an operation that is to be cut, the medium forks itself and tears
// that operation in the copy, which is then mounted, checked and compared with the model. The run itself goes on
// uncut, so one run serves for any number of cuts.

import { FlashfsError, hasCode } from '../../base/errors.js';
import { Medium } from '../../mtd/store/medium.js';
import { Overlay } from '../../mtd/store/overlay.js';
import type { ByteSource } from '../../mtd/store/source.js';
import { volumeWith } from '../../vfs/contract/capabilities.js';
import type { Editor, EditorOptions } from '../../vfs/contract/editor.js';
import { type Found, mountOn } from '../../vfs/contract/format.js';
import type { Volume } from '../../vfs/contract/volume.js';
import { volumeTree } from '../../vfs/tree/walk.js';
import { Mirror } from './mirror.js';
import { Model } from './model.js';
import { TestMedium } from './test-medium.js';
import { firstViolation } from './verify.js';

export interface Experiment {
  /** An image that needs no recovery. It is not changed. */
  image: ByteSource;
  found: Found;
  editing: Omit<EditorOptions, 'now'>;
  /** Prepares a workload, and returns a function that takes one step of it. */
  start(volume: Volume, editor: Editor, now: () => number): () => void;
  steps: number;
  seed: number;
  wearLimit: number;
  onStep?: (done: number) => void;
}

export interface Failure {
  /** The device operation during which the power went; null if the run went wrong without a cut. */
  cutAt: number | null;
  step: number;
  problem: string;
}

export interface Outcome {
  medium: TestMedium;
  volume: Volume;
  steps: number;
  /** Why there were fewer steps than were asked for. */
  stopped: string | null;
  bytesWritten: number;
  gcRuns: number;
  timeline: { step: number; free: number; dirty: number }[];
  cuts: number;
  failures: Failure[];
}

/** One step a second from here on, so that a seed names a whole run. */
const START_TIME = 1_800_000_000;
const SAMPLES = 120;

export function run(experiment: Experiment, cutsAt?: (operation: number) => boolean): Outcome {
  const { image, found, editing, steps, seed, wearLimit } = experiment;
  const mount = (medium: Medium): Volume => mountOn(medium, found, { replay: true });
  const medium = new TestMedium(new Overlay(image), wearLimit, seed);
  const volume = mount(medium);
  const model = new Model(volumeTree(mount(new Medium(new Overlay(image)))));
  const outcome: Outcome = {
    medium,
    volume,
    steps: 0,
    stopped: null,
    bytesWritten: 0,
    gcRuns: 0,
    timeline: [],
    cuts: 0,
    failures: [],
  };
  let allowsStaleData = false;
  const examine = (copy: Medium, cutAt: number | null): void => {
    let problem: string | undefined;
    try {
      problem = firstViolation(mount(copy), model, allowsStaleData);
    } catch (error) {
      if (!(error instanceof FlashfsError)) throw error;
      problem = error.message;
    }
    outcome.cuts += Number(cutAt !== null);
    if (problem) outcome.failures.push({ cutAt, step: outcome.steps, problem });
  };
  const sample = (): void => {
    const { free, dirty } = volume.describe().space;
    outcome.timeline.push({ step: outcome.steps, free, dirty });
  };
  medium.plan = cutsAt && { seed, cutsAt, examine };
  const now = (): number => START_TIME + outcome.steps;
  const editor = volumeWith(volume, 'edit').edit({ ...editing, now });
  allowsStaleData = editor.mayExposeStaleData ?? false;
  const mirror = new Mirror(volume, editor, model, now);
  editor.replay?.();
  try {
    const step = experiment.start(volume, mirror, now);
    for (; outcome.steps < steps; outcome.steps++) {
      if (outcome.steps % Math.ceil(steps / SAMPLES) === 0) sample();
      step();
      experiment.onStep?.(outcome.steps);
    }
    mirror.close();
  } catch (error) {
    if (!hasCode(error, 'no-space', 'io')) throw error;
    outcome.stopped = error.message;
  }
  sample();
  examine(medium.fork(), null);
  return { ...outcome, bytesWritten: mirror.bytesWritten, gcRuns: editor.collections ?? 0 };
}
