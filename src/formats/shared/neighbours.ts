// A dump of a whole chip has no table that says where a partition ends, so what was opened as one file system may take
// in its neighbours. Changing it would then move their files or erase their blocks.
import { FlashfsError } from '../../base/errors.js';
import { hex, type Range } from '../../base/numbers.js';
import type { RepairRequest } from '../../vfs/contract/editor.js';
import type { Finding } from '../../vfs/contract/finding.js';
import { TWO_FILE_SYSTEMS } from '../../vfs/contract/format.js';

export { TWO_FILE_SYSTEMS };
export const FOREIGN_BLOCKS = 'foreign-blocks';
const CUT_OUT = 'choose one partition with --offset and --length';

/** The structures may belong to more than one file system. */
export function twoFileSystems(message: string, offset: number): Finding {
  return { code: TWO_FILE_SYSTEMS, severity: 'error', message, offset, advice: CUT_OUT };
}

/** Another file system begins somewhere in this range, which counts from the start of the first. */
export function unknownBoundary({ start, end }: Range): Finding {
  const place = `between ${hex(start)} and ${hex(end)} bytes after the start of this one`;
  return twoFileSystems(
    `another file system begins ${place}, but its exact start is unknown; give --length`,
    start,
  );
}

/** Blocks among the file system's own hold only other data. */
export function foreignBlocks(message: string, offset: number): Finding {
  const advice = `if they belong to another partition, ${CUT_OUT}; only if they are destroyed blocks of this one, run fsck --repair --erase-foreign-blocks`;
  return { code: FOREIGN_BLOCKS, severity: 'error', message, offset, advice };
}

/** Refuses a repair that could harm another partition. */
export function requireOwnBlocks(findings: readonly Finding[], { eraseForeignBlocks }: RepairRequest): void {
  const doubt =
    findings.find(({ code }) => code === TWO_FILE_SYSTEMS) ??
    findings.find(({ code }) => code === FOREIGN_BLOCKS && !eraseForeignBlocks);
  if (doubt)
    throw new FlashfsError('corrupt', `the image cannot be repaired (${doubt.message}); ${doubt.advice}`);
}
