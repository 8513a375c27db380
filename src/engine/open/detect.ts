import { FlashfsError } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import { hex } from '../../base/numbers.js';
import { type ByteSource, sliceSource } from '../../mtd/store/source.js';
import type { Format, Found, Search } from '../../vfs/contract/format.js';
import { flagOf, type GeometryHints, HINT_OPTIONS } from '../../vfs/contract/options.js';
import { enclosureEnd } from '../foreign/enclosure.js';
import { guessForeign, nameForeign } from '../foreign/verdict.js';
import { requireValidValues } from '../options.js';
import type { OnProgress } from '../progress.js';
import { FORMATS, formatNamed } from '../registry.js';
import type { ImageBytes } from './image-file.js';

/** Everything is detected unless it is given here. */
export interface OpenOptions<Device = ImageBytes> extends GeometryHints {
  /** The format's name, such as `jffs2`. */
  type?: string;
  /** Where the file system starts in the image. */
  offset?: number;
  /** False shows the state before recovery. */
  replay?: boolean;
  /** In ext3 and ext4, replays the journal only up to this transaction. */
  until?: number;
  /** The image of an external ext journal. */
  journal?: Device;
  /** @internal */
  onProgress?: OnProgress;
}

export interface Located extends Found {
  format: Format;
}

/** The search stops at this many. A file with more holds noise that merely resembles file systems. */
const MAX_FILE_SYSTEMS = 64;

/**
 * The file system that starts first at or after `start`. Each format searches in turn, and only up to the best place
 * so far. At the same place the earlier format in the registry wins, unless its signs are doubtful and a later one's
 * are not.
 */
function findFirst(
  source: ByteSource,
  start: number,
  options: OpenOptions<unknown>,
  isFirst: boolean,
): Located | undefined {
  const formats = options.type === undefined ? FORMATS : [formatNamed(options.type)];
  const rest = sliceSource(source, start);
  const atStart = options.offset !== undefined;
  const terms = { hints: options, named: isFirst && options.type !== undefined, atStart };
  let first: Located | undefined;
  // Looking at the start alone is cheap, and settles most images before any format reads far.
  for (const limit of atStart ? [1] : [1, rest.size]) {
    let search: Search = { ...terms, before: limit };
    for (const format of formats) {
      const found = search.before > 0 ? format.find(rest, search) : undefined;
      if (!found || (found.isDoubtful && start + found.offset === first?.offset)) continue;
      first = { ...found, offset: start + found.offset, format };
      search = { ...terms, before: found.offset + (found.isDoubtful ? 1 : 0) };
    }
    if (first) break;
  }
  return first;
}

function explanation(source: ByteSource): string | undefined {
  return FORMATS.map((format) => format.explain?.(source)).find((text) => text !== undefined);
}

function unrecognized(source: ByteSource, name: string, options: OpenOptions<unknown>): FlashfsError {
  const sought = options.type ?? FORMATS.map((format) => format.name).join(', ');
  const place = options.offset === undefined ? '' : ` at offset ${hex(options.offset)}`;
  const hinted = ['type', 'offset', ...HINT_OPTIONS.map((hint) => hint.name)].filter(
    (hint) => options[hint as keyof OpenOptions] !== undefined,
  );
  const rest = sliceSource(source, options.offset ?? 0);
  const hasGeometryHints = hinted.some((hint) => hint !== 'type' && hint !== 'offset');
  const verdict =
    nameForeign(rest) ??
    (hasGeometryHints ? undefined : explanation(rest)) ??
    (hinted.length > 0 ? `try without ${hinted.map(flagOf).join(' and ')}` : undefined) ??
    guessForeign(rest) ??
    `it has no sign of ${sought}`;
  return new FlashfsError(
    'unrecognized',
    `no file system found in ${escapeControls(name)}${place}: ${verdict}`,
  );
}

/** Every file system in the source, in order; at least one. One stored inside another does not count. */
export function locateAll(source: ByteSource, name: string, options: OpenOptions<unknown>): Located[] {
  requireValidValues(options, [...HINT_OPTIONS, { name: 'offset', kind: 'size', help: '' }]);
  if (options.offset !== undefined && options.offset > source.size) {
    const sizes = `${options.offset} is past the end of ${escapeControls(name)}, which has ${source.size} bytes`;
    throw new FlashfsError('invalid', `--offset ${sizes}`);
  }
  const all: Located[] = [];
  for (let start = options.offset ?? 0; start < source.size && all.length < MAX_FILE_SYSTEMS; ) {
    const found = findFirst(source, start, options, all.length === 0);
    if (!found) break;
    if (options.offset !== undefined) return [found];
    const foreignEnd = enclosureEnd(source, found.offset);
    if (foreignEnd === undefined) all.push(found);
    start = foreignEnd ?? found.offset + Math.max(1, found.size);
  }
  if (all.length === 0) throw unrecognized(source, name, options);
  return all;
}

export function locateOne(source: ByteSource, name: string, options: OpenOptions<unknown>): Located {
  const all = locateAll(source, name, options);
  if (all.length === 1) return all[0];
  const choices = all.map(({ format, offset }) => `${hex(offset)} (${format.name})`).join(', ');
  const reason = all[0].explainPieces?.();
  if (reason) {
    const advice = `--offset opens one of the pieces: ${choices}`;
    throw new FlashfsError('invalid', `cannot read ${escapeControls(name)}: ${reason}; ${advice}`);
  }
  const message = `${escapeControls(name)} holds ${all.length} file systems; choose one with --offset: ${choices}`;
  throw new FlashfsError('invalid', message);
}
