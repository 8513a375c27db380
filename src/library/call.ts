// What happens around every call from a program, in both entries.
import { FlashfsError } from '../base/errors.js';
import type { WebAbortSignal } from '../base/web-types.js';
import { heedSignal, type Platform } from '../engine/platform.js';
import { type OnProgress, throttled } from '../engine/progress.js';
import { type Accepting, plainInput, plainOptions } from './inputs.js';
import { respellOptions, withInherited } from './option-names.js';

export interface Controls {
  /** Aborting it rejects the call with the signal's reason, and leaves every file as it was. */
  signal?: WebAbortSignal;
  /** Called up to 50 times a second. If it throws, the call fails with that error. */
  onProgress?: OnProgress;
}

/** A function's options, as a program may give them. */
export type Given<Options> = Accepting<Options> & Controls;

/** A function whose last argument is its options. */
export type Verb<Result> = (...args: never[]) => Promise<Result>;

/** Runs a function on arguments that are in their plain forms. `controls` are not among the options. */
export type Runner<Result> = (args: unknown[], options: object, controls: Controls) => Promise<Result>;

/** No timer or event can fire while the function works, so it sees only an abort that `onProgress` makes. */
export function onThisThread<Result>(verb: Verb<Result>): Runner<Result> {
  return async (args, options, { signal, onProgress }) => {
    const tell = onProgress && throttled(onProgress);
    let isRunning = true;
    const watch: OnProgress = (progress) => {
      tell?.(progress);
      // An image that the call has opened goes on reading after it, and no longer depends on the signal.
      if (isRunning) signal?.throwIfAborted();
    };
    const controls = (signal || onProgress) && { signal, onProgress: watch };
    try {
      return await verb(...([...args, { ...options, ...controls }] as never[]));
    } finally {
      isRunning = false;
    }
  };
}

/** For a function that saves nothing: an abort that came while it worked drops its result. */
export function abortable<Result>(verb: Verb<Result>): Runner<Result> {
  return async (args, options, controls) => {
    const result = await onThisThread(verb)(args, options, controls);
    try {
      await heedSignal(controls.signal);
      return result;
    } catch (error) {
      (result as { close?(): void }).close?.();
      throw error;
    }
  };
}

export async function call<Result>(
  platform: Platform,
  run: Runner<Result>,
  args: unknown[],
  given: Controls = {},
): Promise<Result> {
  const { signal, onProgress, ...options } = withInherited(given);
  if (signal !== undefined && typeof signal?.throwIfAborted !== 'function')
    throw new FlashfsError('usage', '`signal` must be an AbortSignal');
  if (onProgress !== undefined && typeof onProgress !== 'function')
    throw new FlashfsError('usage', '`onProgress` must be a function');
  signal?.throwIfAborted();
  try {
    const plainArgs = await Promise.all(args.map((each) => plainInput(platform, each)));
    return await run(plainArgs, await plainOptions(platform, options), { signal, onProgress });
  } catch (error) {
    signal?.throwIfAborted();
    respellOptions(error);
    throw error;
  }
}
