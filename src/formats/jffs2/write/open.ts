// Readies a mounted image for writing: refuses what is unsafe, sets its size, and finds the write position.
import { FlashfsError } from '../../../base/errors.js';
import { formatSize } from '../../../base/numbers.js';
import { NandFlash } from '../../../mtd/chip/nand.js';
import type { EditorOptions } from '../../../vfs/contract/editor.js';
import type { Finding } from '../../../vfs/contract/finding.js';
import { requireVerifiedEcc } from '../../../vfs/contract/unverified-ecc.js';
import { cannotBeChanged, MISPLACED_BLOCKS } from '../../shared/refusal.js';
import type { KernelFeatures } from '../inspect/features.js';
import type { Mounted } from '../read/mount.js';
import { eraseTrailingZeros } from '../read/zero-padding.js';
import { type Block, writtenEnd } from '../structures/block.js';
import { isUnpadded, knowsEraseSize } from '../structures/geometry.js';
import { Log } from './log.js';
import { Pool } from './pool.js';

/** The findings that rule out writing, each with the reason that the user is given. */
const REFUSALS: Readonly<Record<string, string>> = {
  'node-overrun': MISPLACED_BLOCKS,
  'misplaced-marker': MISPLACED_BLOCKS,
  'two-file-systems': 'it may be two file systems; choose one partition with --offset and --length',
  'early-magic': 'its nodes have the early magic 0x1984, which flashfs does not write',
  'unknown-node': 'it has nodes of an unknown type that forbid writing',
};

function requireWritable(findings: Finding[]): void {
  requireVerifiedEcc(findings);
  const hazard = findings.find(({ code, severity }) => code in REFUSALS && severity !== 'note');
  const reason = hazard && REFUSALS[hazard.code];
  if (reason) throw cannotBeChanged('JFFS2', reason);
}

function resize({ geometry }: Mounted, pool: Pool, size: number): void {
  if (!knowsEraseSize(geometry) && (size % geometry.eraseSize !== 0 || size % geometry.blockSize !== 0)) {
    const message = `the image does not show its erase size, so --size ${size} may not be whole blocks`;
    throw new FlashfsError('usage', `${message}; give --erase-size too`);
  }
  pool.resize(pool.blockCountFor(size));
}

/** Whether more nodes can be appended to the block: nothing in it is damaged, and the rest of it is untouched. */
function isResumable({ flash }: Mounted, block: Block): boolean {
  if (block.bad || block.isFree || block.hidden || block.hasSummary) return false;
  if (flash instanceof NandFlash) {
    const pagesWithNodes = Math.ceil(block.end / flash.writeSize);
    if (flash.nextPage(block.index) > pagesWithNodes) return false;
  }
  return block.items.every((item) => item.kind !== 'damage' || item.marked);
}

/** Linux carries on in the block with the most room. Blocks of an assumed size are filled strictly in order. */
function blockToResume(mounted: Mounted): Block | undefined {
  const { model, geometry } = mounted;
  const used = model.blocks.filter((block) => block.isInUse);
  const candidates = (knowsEraseSize(geometry) ? used : used.slice(-1)).filter((block) =>
    isResumable(mounted, block),
  );
  return candidates.reduce<Block | undefined>(
    (best, block) => (best && best.end < block.end ? best : block),
    undefined,
  );
}

export function openLog(
  mounted: Mounted,
  kernel: KernelFeatures,
  findings: Finding[],
  options: EditorOptions,
): { log: Log; pool: Pool } {
  const { flash, geometry, model } = mounted;
  requireWritable(findings);
  eraseTrailingZeros(flash, geometry, model.blocks);
  if (geometry.eraseSizeSource === 'node boundaries') {
    const message = `the image has no clean markers; its erase size is taken to be ${formatSize(geometry.eraseSize)}, unless --erase-size says otherwise`;
    options.report({ code: 'inferred-erase-size', severity: 'warning', message });
  }
  // An image that ends with its last node, or with an end marker, is only the start of its partition.
  const isPartOfDevice =
    !!geometry.endMarker || isUnpadded(geometry, flash.storedSize, writtenEnd(model.blocks));
  const mayGrow = options.size === undefined && isPartOfDevice;
  const pool = new Pool(flash, geometry, model.blocks, mayGrow && options.resizable);
  if (options.size !== undefined) resize(mounted, pool, options.size);
  const limit = pool.growable ? undefined : flash.storedSize;
  const log = new Log(flash, geometry, pool, {
    summaries: kernel.summaries && knowsEraseSize(geometry),
    limit,
  });
  const resumed = blockToResume(mounted);
  pool.restock(resumed?.index);
  if (resumed) log.open(resumed);
  return { log, pool };
}
