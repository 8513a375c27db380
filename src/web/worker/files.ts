// The page's requests for names and contents.

import { concat } from '../../base/bytes.js';
import { type ByteString, fromTextOrHex, toBytes, toText } from '../../base/names.js';
import { MIB } from '../../base/numbers.js';
import type { Entry, EntryDetails, Finding, Version } from '../../engine/exports.js';
import type { Image } from '../../engine/image.js';
import { labelText } from '../../engine/text/entries.js';
import { ROOT_PATH } from '../../vfs/posix/path.js';
import { BlobWriter } from './blobs.js';
import { imageAt } from './dumps.js';
import type { Content, ContentId, FileRow, Where } from './protocol.js';

/** More of a file than this is not shown, though it can be downloaded. */
const LARGEST_PREVIEW = 8 * MIB;
const MOST_MATCHES = 10_000;

function rowOf(entry: Entry): FileRow {
  const { path, pathHex, type, mode, uid, gid, size, target, targetHex } = entry;
  const row: FileRow = { path: fromTextOrHex(path, pathHex), type, mode, owner: `${uid}:${gid}`, size };
  if (target !== undefined) row.target = fromTextOrHex(target, targetHex);
  row.label = labelText(entry);
  return row;
}

/** Folders come first. */
export async function list(where: Where, folder: ByteString): Promise<FileRow[]> {
  const rows = (await imageAt(where)).list(toBytes(folder)).map(rowOf);
  return rows.sort((a, b) => Number(b.type === 'dir') - Number(a.type === 'dir'));
}

const everyRow = new WeakMap<Image, FileRow[]>();

/** The entries whose path or label holds the text, in either case. */
export async function search(where: Where, text: string): Promise<{ rows: FileRow[]; count: number }> {
  const image = await imageAt(where);
  const all = everyRow.get(image) ?? image.list('/', { recursive: true }).map(rowOf);
  everyRow.set(image, all);
  const wanted = text.toLowerCase();
  const matches = all.filter(({ path, label = '' }) =>
    [toText(path), label].some((each) => each.toLowerCase().includes(wanted)),
  );
  return { rows: matches.slice(0, MOST_MATCHES), count: matches.length };
}

export async function stat(where: Where, path: ByteString): Promise<EntryDetails> {
  return (await imageAt(where)).details(toBytes(path));
}

export async function history(where: Where): Promise<Version[]> {
  return (await imageAt(where)).history();
}

const piecesOf = (image: Image, id: ContentId): Iterable<Uint8Array> =>
  'version' in id ? image.readVersion(id.version) : image.read(toBytes(id.path));

/** The errors that name this path or one below it, and those that name none, since they may concern any file. */
function errorsAt(image: Image, path: ByteString): Finding[] {
  const folder = path.endsWith('/') ? path : `${path}/`;
  return image.findings().filter(({ severity, paths, pathsHex }) => {
    const names = paths.map((text, index) => fromTextOrHex(text, pathsHex?.[index]));
    const isRelated = names.length === 0 || names.some((name) => name === path || name.startsWith(folder));
    return severity === 'error' && isRelated;
  });
}

/** What is missing from a version is no fault of the file that has its name now. */
function errorsOf(image: Image, id: ContentId): Finding[] {
  return errorsAt(image, id.path).filter(({ code }) => code !== 'incomplete-version');
}

export async function preview(where: Where, id: ContentId): Promise<Content> {
  const image = await imageAt(where);
  const pieces: Uint8Array[] = [];
  let length = 0;
  for (const piece of piecesOf(image, id)) {
    pieces.push(piece);
    length += piece.length;
    if (length > LARGEST_PREVIEW) break;
  }
  const bytes = concat(pieces).slice(0, LARGEST_PREVIEW);
  return { bytes, isWhole: length <= LARGEST_PREVIEW, findings: errorsOf(image, id) };
}

export interface Download {
  content: Blob;
  /** What is missing from it, or may be wrong. */
  findings: Finding[];
}

export async function download(where: Where, id: ContentId): Promise<Download> {
  const image = await imageAt(where);
  const writer = new BlobWriter();
  for (const piece of piecesOf(image, id)) writer.write(piece);
  return { content: writer.finish(), findings: errorsOf(image, id) };
}

/** A folder as a tar archive, or with `deleted` the files that have been deleted from it. */
export async function archive(where: Where, path: ByteString, deleted = false): Promise<Download> {
  const image = await imageAt(where);
  const writer = new BlobWriter();
  const leftOut = image.extractTar((bytes) => writer.write(bytes), { paths: [toBytes(path)], deleted });
  return { content: writer.finish(), findings: [...errorsOf(image, { path }), ...leftOut] };
}

export async function hasMetDamage(where: Where): Promise<boolean> {
  return errorsOf(await imageAt(where), { path: ROOT_PATH }).length > 0;
}
