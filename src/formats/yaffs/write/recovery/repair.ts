// Makes the flash say plainly what a damaged image already reads as. A repair finds no new data: the tree stays as the
// mount showed it, and all that is given up is reported as lost.
//
// 1. The checkpoint is erased, objects that the mount left out get a deletion record, and a power cut is settled.
// 2. Each damaged block is collected, which copies its live pages with new tags and ECC. If the log cannot be kept,
//    the whole tree is written again.
// 3. Objects in lost+found get a header that puts them there, and lost chunks become ordinary holes.
import type { RepairRequest } from '../../../../vfs/contract/editor.js';
import type { Finding } from '../../../../vfs/contract/finding.js';
import { isValidName } from '../../../../vfs/posix/path.js';
import { FOREIGN_BLOCKS, requireOwnBlocks } from '../../../shared/neighbours.js';
import { checkBlocks } from '../../check/blocks.js';
import { Inspection } from '../../check/inspection.js';
import { lostInSequence } from '../../check/lost-chunks.js';
import { missingRanges } from '../../check/tree.js';
import { ID } from '../../layout.js';
import type { Mounted } from '../../read/mounted.js';
import { isForeign } from '../../read/neighbours.js';
import { generatedName, linksLeftByCut } from '../../read/tree.js';
import { type Block, hasOverflowingSequences } from '../../structures/block.js';
import type { Writer } from '../writer.js';
import { replay } from './replay.js';

function isDamaged(mounted: Mounted, block: Block): boolean {
  const { state, chunks } = block;
  if (state !== 'used') return state === 'ignored';
  if (isForeign(mounted.chip, block) || block.hasBadSummary || block.disputed.length > 0) return true;
  const failsEcc = (page: number): boolean =>
    mounted.geometry.ecc !== undefined && mounted.chip.read(page).state !== 'clean';
  return chunks.some(
    ({ flaw, tags, page }, index) =>
      flaw || tags?.ecc !== 'ok' || page !== chunks[0].page + index || failsEcc(page),
  );
}

/** The errors about pages that no file is read from, and that a repair erases. */
const ERASED_BY_REPAIR: readonly string[] = [
  'no-tags',
  'tags-ecc',
  'bad-tags',
  'wrong-sequence',
  'bad-header',
  'bad-sequence',
  'hidden-nodes',
  FOREIGN_BLOCKS,
];

function erasedPages({ volume }: Writer): Finding[] {
  const { blocks, chip } = volume.mounted;
  const inspection = new Inspection(volume);
  checkBlocks(inspection);
  // A summary may stand in for a page's tags, and then the page is kept.
  const flawedButRead = blocks.flatMap(({ chunks }) =>
    chunks.filter(({ flaw, tags }) => !flaw && tags?.ecc === 'failed'),
  );
  const kept = new Set(flawedButRead.map(({ page }) => chip.offsetOf(page)));
  const message = 'what could not be read here is erased, and whatever it held is lost';
  return inspection.findings
    .filter(
      ({ code, offset }) => ERASED_BY_REPAIR.includes(code) && offset !== undefined && !kept.has(offset),
    )
    .map(({ offset, paths, ranges }) => ({
      code: 'data-lost',
      severity: 'warning',
      message,
      offset,
      paths,
      ranges,
    }));
}

/** A chunk of zeros at the start of each lost range makes a plain hole of it. */
function turnLossesIntoHoles({ volume, space, records }: Writer): void {
  const { mounted } = volume;
  const { chunkSize } = mounted.chip;
  for (const object of mounted.objects.values()) {
    for (const { start } of lostInSequence(mounted, object)) {
      space.reserve(1);
      records.data(object, start / chunkSize + 1, new Uint8Array(chunkSize));
    }
  }
}

function lossesOf({ volume }: Writer): Finding[] {
  const { mounted } = volume;
  const inspection = new Inspection(volume);
  for (const object of mounted.objects.values()) {
    const ranges = missingRanges(mounted, object);
    const message = 'these bytes are lost: they now read as zeros, or the file ends before them';
    if (ranges.length > 0) inspection.report('warning', 'data-lost', message, { ids: [object.id], ranges });
  }
  for (const chunk of volume.uncorrectable) {
    const { ids, ranges } = inspection.placeOf(chunk);
    const message = 'these bytes are kept as they were read, and some of them are wrong';
    inspection.report('warning', 'data-lost', message, { ids, ranges });
  }
  return inspection.findings;
}

/** `check` has run, so the volume knows which pages fail their ECC. */
export function repair(writer: Writer, request: RepairRequest): Finding[] {
  const { volume, space, records, names } = writer;
  const { mounted } = volume;
  requireOwnBlocks(volume.findings(), request);
  const losses = [...lossesOf(writer), ...erasedPages(writer)];
  space.isRepairing = true;
  writer.collector.copiesDamage = true;
  // A stale checkpoint has to go even if nothing else is wrong.
  writer.log.beforeWrite?.();
  const leftToReplay = new Set(linksLeftByCut(mounted));
  const misplaced = [...mounted.linkProblems.keys()].filter((object) => !leftToReplay.has(object));
  const rescued = new Set(misplaced.filter((object) => mounted.objects.get(object.id) === object));
  // An object that is left out needs its record before garbage collection erases its header but not an older one.
  const dropped = misplaced.filter((object) => !rescued.has(object));
  const keepsLog =
    space.isPartition() && space.fits(dropped.length) && !hasOverflowingSequences(mounted.blocks);
  if (mounted.geometry.version === 2 && keepsLog) for (const object of dropped) names.delete(object);
  replay(writer);
  if (keepsLog) space.erase(mounted.blocks.filter((block) => isDamaged(mounted, block)));
  else writer.collector.compact();

  for (const object of [...mounted.objects.values()].filter(({ id }) => id > ID.deleted)) {
    if (!isValidName(object.header.name)) {
      names.move(object, {
        directory: ID.lostFound,
        name: generatedName(object, volume.object(ID.lostFound).children),
      });
      rescued.add(object);
    } else if (rescued.has(object) || missingRanges(mounted, object).length > 0) {
      space.reserve(1);
      records.header(object);
    }
  }
  turnLossesIntoHoles(writer);
  mounted.linkProblems.clear();
  const moves = new Inspection(volume);
  const message =
    'it had no usable name or place, so it was moved here; Linux empties lost+found at mount unless told not to';
  for (const { id } of rescued) moves.report('warning', 'rescued', message, { ids: [id] });
  return [...losses, ...moves.findings].map((finding) => ({ ...finding, repaired: true }));
}
