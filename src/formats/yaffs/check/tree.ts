// What is wrong with the tree that the objects add up to.
import { printable } from '../../../base/names.js';
import { plural, type Range } from '../../../base/numbers.js';
import { mergeRanges } from '../../../vfs/extent-map.js';
import { isValidName } from '../../../vfs/path.js';
import { isSound } from '../block.js';
import { compareCheckpoint } from '../checkpoint/verify.js';
import { decodeHeader } from '../header.js';
import { ID, MAX_DEPTH, TOOL_HEADER_BYTES } from '../layout.js';
import type { Mounted } from '../mount.js';
import type { YaffsObject } from '../object.js';
import { linksLeftByCut, type Oddity } from '../tree.js';
import type { Inspection } from './inspection.js';

const ODDITIES: Readonly<Record<Oddity, [code: string, message: string]>> = {
  'no-header': ['orphan', 'has no header, so it is in lost+found, which Linux empties at mount'],
  'no-parent': ['orphan', 'has no way up to the root, so it is in lost+found, which Linux empties at mount'],
  'no-name': ['bad-name', 'has an empty name'],
  'duplicate-name': ['duplicate-name', "has another's name, and is shown in lost+found"],
  'duplicate-link': ['interrupted-rename', 'is a hard link with the same name as its file'],
  'dangling-link': ['dangling-entry', 'is a hard link to nothing, and is left out'],
  'bad-type': ['bad-inode', 'is a special file of no known type, and is left out'],
};

/** An image tool writes every chunk of a file, so what such a file lacks is lost and no hole. */
export function missingRanges(
  { chip, shape }: Mounted,
  { headerChunk, header, data, type }: YaffsObject,
): Range[] {
  if (type !== 'file' || !headerChunk || headerChunk.tags.extra) return [];
  if (headerChunk.tags.bytes !== TOOL_HEADER_BYTES[shape.version]) return [];
  const { chunkSize } = chip;
  const size = shape.version === 1 ? decodeHeader(chip.read(headerChunk.page).data, shape).size : header.size;
  const count = Math.ceil(size / chunkSize);
  if (data.size >= count) return [];
  const bounds = [0, ...[...data.keys()].filter((index) => index <= count).sort((a, b) => a - b), count + 1];
  const gaps = bounds
    .slice(1)
    .map((next, n) => ({ start: bounds[n] * chunkSize, end: Math.min(size, (next - 1) * chunkSize) }));
  return mergeRanges(gaps.filter(({ start, end }) => end > start));
}

function checkOddities(inspection: Inspection): void {
  const leftByCut = new Set(linksLeftByCut(inspection.mounted));
  for (const [object, oddity] of inspection.mounted.oddities) {
    const { id, header, headerChunk, data } = object;
    const [code, message] = ODDITIES[oddity];
    const page = (headerChunk ?? data.values().next().value)?.page;
    const subject = `object ${id} ('${printable(header.name)}')`;
    inspection.report(leftByCut.has(object) ? 'warning' : 'error', code, `${subject} ${message}`, {
      page,
      ids: [id],
    });
  }
}

function checkDepth(inspection: Inspection): void {
  let level = [inspection.volume.object(ID.root)];
  for (let depth = 0; depth <= MAX_DEPTH; depth++)
    level = level.flatMap(({ children }) => [...(children?.values() ?? [])]);
  const message = `Yaffs moves what lies more than ${MAX_DEPTH} names deep to lost+found`;
  if (level.length > 0)
    inspection.report('warning', 'deep-tree', message, { ids: level.map(({ id }) => id) });
}

function checkUnfinished(inspection: Inspection): void {
  const { deleted, shape } = inspection.mounted;
  for (const { id, shadowed, header, headerChunk, data } of deleted) {
    const page = headerChunk?.page;
    if (shadowed && inspection.mounted.unrecorded.has(id)) {
      inspection.report(
        'note',
        'interrupted-rename',
        `object ${id} was renamed over, but has no deletion record yet`,
        { page },
      );
    } else if (shape.version === 2 && header.parent === ID.unlinked && data.size > 0) {
      inspection.report('note', 'unlinked-inode', `object ${id} was deleted while it was open`, { page });
    }
  }
}

/** Yaffs chooses between two YAFFS1 copies by a serial number that it has not always read, so one must be marked. */
function checkUnmarkedCopies(inspection: Inspection): void {
  const { blocks, objects } = inspection.mounted;
  const message = 'a page has two copies, and neither is marked deleted yet; Yaffs may take either';
  for (const chunk of blocks.flatMap(({ state, chunks }) =>
    state === 'used' ? chunks.filter(isSound) : [],
  )) {
    const { id, index, deleted } = chunk.tags;
    const object = objects.get(id);
    if (!chunk.live && !deleted && (index === 0 ? object?.headerChunk : object?.data.get(index)))
      inspection.report('note', 'torn-write', message, inspection.placeOf(chunk));
  }
}

export function checkCheckpoint(inspection: Inspection): void {
  const { mounted } = inspection;
  const page = mounted.blocks.find(({ state }) => state === 'checkpoint')?.chunks[0]?.page;
  if (!mounted.checkpoint) {
    const message = 'the checkpoint is incomplete, or for another device or version, so Yaffs scans instead';
    if (page !== undefined) inspection.report('note', 'invalid-checkpoint', message, { page });
    return;
  }
  const { objects, sizes, blocks } = compareCheckpoint(mounted, mounted.checkpoint);
  if (objects.length > 0 || blocks > 0) {
    const extent = `${plural(objects.length, 'object')} and ${plural(blocks, 'block')}`;
    inspection.report(
      'error',
      'stale-checkpoint',
      `Yaffs trusts the checkpoint, which is wrong about ${extent}`,
      { page, ids: objects },
    );
  } else if (sizes.length > 0) {
    inspection.report(
      'warning',
      'stale-checkpoint',
      'the checkpoint has another size for a file than a scan finds',
      { page, ids: sizes },
    );
  }
}

export function checkTree(inspection: Inspection): void {
  const { mounted } = inspection;
  for (const object of mounted.objects.values()) {
    const details = { page: object.headerChunk?.page, ids: [object.id] };
    if (object.id > ID.deleted && !isValidName(object.header.name)) {
      inspection.report('error', 'bad-name', 'a name is . or .., or holds a slash', details);
    }
    const ranges = missingRanges(mounted, object);
    if (ranges.length > 0)
      inspection.report('error', 'missing-data', "no page holds some of a file's bytes", {
        ...details,
        ranges,
      });
  }
  checkOddities(inspection);
  checkDepth(inspection);
  checkUnfinished(inspection);
  if (mounted.shape.version === 1) checkUnmarkedCopies(inspection);
}
