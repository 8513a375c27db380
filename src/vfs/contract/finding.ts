import type { ByteString } from '../../base/names.js';
import type { Range } from '../../base/numbers.js';

/**
 * An error is damage: data is lost or the driver would object. A warning is harmless today.
 * A note is what ordinary use leaves behind, a power cut included.
 */
export type Severity = 'error' | 'warning' | 'note';

export interface Finding {
  /** Stable and in kebab case; docs/fsck.md lists them. */
  code: string;
  severity: Severity;
  /** One line that repeats neither the offset nor the paths. Names in it went through `printable`. */
  message: string;
  /** From the start of the file system, OOB bytes counted. */
  offset?: number;
  paths?: ByteString[];
  /** The bytes of those files that are affected. */
  ranges?: Range[];
  /** In a report on all of a UBI: the name of the one volume that is affected. */
  volume?: string;
  repaired?: boolean;
  /** What to do instead, where a repair could do harm. A refused edit says this, and does not advise the repair. */
  advice?: string;
}

export type Report = (finding: Finding) => void;
