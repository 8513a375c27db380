// What a program's thread and the thread that works for it tell each other.
import { type ErrorCode, FlashfsError } from '../../base/errors.js';
import {
  assembleChip,
  buildImage,
  convertImage,
  diff,
  editEnvironment,
  editVolume,
  repairChip,
  repairImage,
  replayImage,
  resizeImage,
  simulate,
} from '../../node/index.js';

/** The functions that can run on that thread. */
export const LONG_VERBS = {
  assembleChip,
  buildImage,
  convertImage,
  diff,
  editEnvironment,
  editVolume,
  repairChip,
  repairImage,
  replayImage,
  resizeImage,
  simulate,
};

export type VerbName = keyof typeof LONG_VERBS;

/** An argument by its index, or an option by its name. */
export type Place = number | string;

export interface Job {
  name: VerbName;
  args: unknown[];
  options: Record<string, unknown>;
  /** Where the program has passed functions. Those stay behind, and are called by a message. */
  callbacks: Place[];
}

/** Cloning an error keeps its message and stack, but neither its class nor its other properties. */
interface SentError {
  error: unknown;
  properties: object;
  isOurs: boolean;
  cause?: SentError;
}

export type Message =
  | { kind: 'callback'; place: Place; value: unknown }
  | { kind: 'temporary'; path: string }
  /** The thread waits for any answer, and then makes its result final. */
  | { kind: 'may-save' }
  | { kind: 'result'; result: unknown }
  | { kind: 'failure'; error: SentError };

export function packError(error: unknown): SentError {
  if (!(error instanceof Error)) return { error, properties: {}, isOurs: false };
  const cause = error.cause === undefined ? undefined : packError(error.cause);
  return { error, properties: { ...error }, isOurs: error instanceof FlashfsError, cause };
}

export function unpackError({ error, properties, isOurs, cause }: SentError): unknown {
  if (!(error instanceof Error)) return error;
  const unpacked = isOurs ? new FlashfsError((properties as { code: ErrorCode }).code, error.message) : error;
  return Object.assign(unpacked, properties, { stack: error.stack }, cause && { cause: unpackError(cause) });
}
