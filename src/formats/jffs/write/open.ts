// Readies a mounted image for writing: refuses what is unsafe, and sets its size.
import { FlashfsError } from '../../../base/errors.js';
import { alignUp, formatSize } from '../../../base/numbers.js';
import type { EditorOptions } from '../../../vfs/contract/editor.js';
import type { Finding } from '../../../vfs/contract/finding.js';
import { blocksIn, cutsOffData } from '../../../vfs/contract/options.js';
import { WORD } from '../layout.js';
import type { Mounted } from '../read/mounted.js';
import { requireAddressable } from '../structures/geometry.js';
import { Log } from './log.js';

/** By finding, why writing could destroy what is there. */
const HAZARDS: ReadonlyMap<string, string> = new Map([
  ['oversized-node', 'it has nodes too large for its erase size; give the right --erase-size'],
  ['version-conflict', 'it may be two file systems; extract it and build a new one'],
]);

function isWrapped({ ring, flash }: Mounted): boolean {
  return ring.head + ring.length > flash.storedSize;
}

function hazardOf(mounted: Mounted, findings: Finding[]): string | undefined {
  const { ring, geometry } = mounted;
  if (ring.isUnpadded && isWrapped(mounted))
    return 'its log wraps, but it ends inside an erase block; give a whole dump, or the right --erase-size';
  if (geometry.mayStartEarlier && !isWrapped(mounted))
    return 'its partition may start before its first node; say where with --offset';
  return findings.map(({ code }) => HAZARDS.get(code)).find((reason) => reason !== undefined);
}

export function setSize(mounted: Mounted, log: Log, size: number): void {
  const { ring, flash } = mounted;
  const blockCount = blocksIn(size, flash.eraseSize);
  requireAddressable(size);
  const needed = ring.length + flash.eraseSize;
  if (needed > size) throw cutsOffData(alignUp(needed, flash.eraseSize));
  // Space added or taken at the end must adjoin the gap.
  if (isWrapped(mounted) || ring.head + ring.length > size) log.rebase(size);
  flash.cutAt(size, blockCount);
  ring.isUnpadded = false;
}

/** Drops a node that the image's end cuts off. Otherwise the scan would take what we append for the rest of it. */
function dropCutNode({ ring, flash }: Mounted): void {
  const last = ring.items.at(-1);
  if (!last || (last.length % WORD === 0 && (last.kind !== 'damage' || last.problem !== 'truncated-image')))
    return;
  flash.blankTail(last.at);
  ring.items.pop();
  ring.length -= last.length;
}

/** Zeros that fill a whole partition after the log are padding: Linux always leaves a block erased. They become free space. */
function eraseZeroPadding({ ring, flash }: Mounted): void {
  const fillsPartition = !ring.isUnpadded && ring.head === 0 && ring.length === flash.storedSize;
  if (!fillsPartition || ring.items.at(-1)?.kind !== 'zeros') return;
  const count = ring.items.findLastIndex(({ kind }) => kind !== 'zeros' && kind !== 'erased') + 1;
  if (ring.items[count - 1]?.kind !== 'node') return;
  const [padding] = ring.items.splice(count);
  flash.blankTail(padding.at);
  ring.length = padding.at;
}

export function openLog(mounted: Mounted, findings: Finding[], options: EditorOptions): Log {
  const { ring, geometry, flash } = mounted;
  const hazard = hazardOf(mounted, findings);
  if (hazard) throw new FlashfsError('unsupported', `this JFFS image cannot be changed: ${hazard}`);
  const log = new Log(mounted);
  dropCutNode(mounted);
  eraseZeroPadding(mounted);
  if (options.size !== undefined && (ring.isUnpadded || options.size !== flash.size))
    setSize(mounted, log, options.size);
  if (geometry.eraseSizeSource === 'assumed' && !ring.isUnpadded) {
    const message = `the image does not show its erase size; the free reserve assumes blocks of ${formatSize(geometry.eraseSize)}, unless --erase-size says otherwise`;
    options.report({ code: 'inferred-erase-size', severity: 'warning', message });
  }
  return log;
}
