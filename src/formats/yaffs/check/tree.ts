// What is wrong with the tree that the objects add up to.

import { mergeRanges } from '../../../base/extent-map.js';
import { printable } from '../../../base/names.js';
import type { Range } from '../../../base/numbers.js';
import { isValidName } from '../../../vfs/posix/path.js';
import { ID, MAX_DEPTH, MAX_READ_DEPTH } from '../layout.js';
import type { Mounted } from '../read/mounted.js';
import { type LinkProblem, linksLeftByCut } from '../read/tree.js';
import type { Chunk } from '../structures/chunk.js';
import { decodeHeader, hasTextAfterTarget } from '../structures/header.js';
import { childrenOf, type YaffsObject } from '../structures/object.js';
import { isFromTool } from '../structures/tags.js';
import type { Inspection } from './inspection.js';
import { lostInSequence } from './lost-chunks.js';

const LINK_PROBLEMS: Readonly<Record<LinkProblem, [code: string, message: string]>> = {
  'no-header': ['orphan', 'has no header, so it is in lost+found, which Linux empties at mount'],
  'no-parent': [
    'orphan',
    'has no chain of parents that leads to the root, so it is in lost+found, which Linux empties at mount',
  ],
  'too-deep': ['orphan', `lies more than ${MAX_READ_DEPTH} levels deep, and is shown in lost+found`],
  'no-name': ['bad-name', 'has an empty name'],
  'duplicate-name': ['duplicate-name', 'has the same name as another file, and is shown in lost+found'],
  'duplicate-link': ['interrupted-rename', 'is a hard link with the same name as its file'],
  'dangling-link': ['dangling-entry', 'is a hard link to nothing, and is left out'],
  'bad-type': ['bad-inode', 'is a special file of no known type, and is left out'],
};

/** An image tool writes every chunk of a file, so what such a file lacks is lost and no hole. */
export function missingRanges(mounted: Mounted, object: YaffsObject): Range[] {
  const { chip, geometry } = mounted;
  const { headerChunk, header, data, type } = object;
  if (type !== 'file' || !headerChunk) return [];
  const { chunkSize } = chip;
  if (geometry.version === 2 && data.size * chunkSize >= header.size) return [];
  if (!isFromTool(headerChunk.tags, geometry)) return lostInSequence(mounted, object);
  const size =
    geometry.version === 1 ? decodeHeader(chip.read(headerChunk.page).data, geometry).size : header.size;
  const count = Math.ceil(size / chunkSize);
  if (data.size >= count && header.size <= size) return [];
  const present = [...data.keys()].filter((index) => index <= count);
  const gaps: Range[] = [];
  let previous = 0;
  for (const next of [...present, count + 1]) {
    gaps.push({ start: previous * chunkSize, end: Math.min(size, (next - 1) * chunkSize) });
    previous = next;
  }
  return mergeRanges(gaps.filter(({ start, end }) => end > start));
}

/** The data chunk by which the scan learnt of an object. YAFFS1 scans forwards, and YAFFS2 backwards. */
function firstScanned({ geometry }: Mounted, { data }: YaffsObject): Chunk | undefined {
  const oldestFirst = [...data.values()].sort((a, b) => a.tags.sequence - b.tags.sequence || a.page - b.page);
  return oldestFirst.at(geometry.version === 1 ? 0 : -1);
}

export function checkLinkProblems(inspection: Inspection): void {
  const leftByCut = new Set(linksLeftByCut(inspection.mounted));
  for (const [object, problem] of inspection.mounted.linkProblems) {
    const { id, header, headerChunk } = object;
    const [code, message] = LINK_PROBLEMS[problem];
    const page = (headerChunk ?? firstScanned(inspection.mounted, object))?.page;
    const subject = `object ${id} ('${printable(header.name)}')`;
    inspection.report(leftByCut.has(object) ? 'warning' : 'error', code, `${subject} ${message}`, {
      page,
      ids: [id],
    });
  }
}

function checkDepth(inspection: Inspection): void {
  const { volume } = inspection;
  let level = [volume.object(ID.lostFound), ...childrenOf([volume.object(ID.root)])];
  for (let depth = 1; depth <= MAX_DEPTH; depth++) level = childrenOf(level);
  const message = `Yaffs moves what lies more than ${MAX_DEPTH} levels deep to lost+found`;
  if (level.length > 0)
    inspection.report('warning', 'deep-tree', message, { ids: level.map(({ id }) => id) });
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
  checkLinkProblems(inspection);
  checkDepth(inspection);
}

export function checkTargets(inspection: Inspection): void {
  const { objects, chip } = inspection.mounted;
  for (const { id, type, headerChunk } of objects.values()) {
    if (type !== 'symlink' || !headerChunk) continue;
    const { page } = headerChunk;
    if (!hasTextAfterTarget(chip.flash.peekPage(page).data)) continue;
    const message = "the symlink's target ends at a NUL, but more text follows";
    inspection.report('warning', 'bad-inode', message, { page, ids: [id] });
  }
}
