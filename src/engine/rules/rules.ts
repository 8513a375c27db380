// A team's own rules for its images, as `parseRules` reads them from text.
import type { ByteString } from '../../base/names.js';

/** Where a rule or a heading was written. */
export interface RuleSource {
  file: string;
  line: number;
}

/** Undefined stands for any. */
export interface Owner {
  uid?: number;
  gid?: number;
}

/** A rule that every file must keep, except those that `except` matches. */
export type FileRule = { except: ByteString[] } & (
  | { kind: 'no-setuid' | 'no-world-writable' | 'labelled' }
  | { kind: 'owners'; owners: Owner[] }
);

export type RuleBody =
  | FileRule
  | { kind: 'min-free'; amount: number; isPercent: boolean }
  | { kind: 'require' | 'forbid'; patterns: ByteString[] }
  | { kind: 'compressors'; names: string[] };

export type Rule = RuleBody & { source: RuleSource };

export interface Section {
  /** Absent if the rules are for every file system. Without `kind`, the name may be a partition's or a volume's. */
  place?: { kind?: 'partition' | 'volume'; name: string };
  source: RuleSource;
  rules: Rule[];
}

/** What `parseRules` returns and `check` takes. */
export interface Rules {
  /** @internal */
  readonly sections: readonly Section[];
}

/** SquashFS says gzip, and the kernel's crypto API deflate, for what the other formats call zlib. */
const SAME_COMPRESSOR = new Map([
  ['gzip', 'zlib'],
  ['deflate', 'zlib'],
  ['lz4hc', 'lz4'],
]);

export const compressorNamed = (name: string): string => SAME_COMPRESSOR.get(name) ?? name;
