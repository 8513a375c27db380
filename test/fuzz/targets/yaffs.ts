import { sum } from '../../../src/base/numbers.js';
import { formatNamed } from '../../../src/engine/registry.js';
import { finalSum, splitStream } from '../../../src/formats/yaffs/checkpoint/stream.js';
import { encodeCheckpoint } from '../../../src/formats/yaffs/checkpoint/write.js';
import {
  CHECKPOINT_PAGE,
  HEADER,
  OBJECT_TYPE,
  SUMMARY,
  SUMMARY_ENTRY_AT,
  SUMMARY_ENTRY_SIZE,
  TAGS,
  WORD,
} from '../../../src/formats/yaffs/layout.js';
import { codecFor } from '../../../src/formats/yaffs/structures/chip.js';
import { decodeHeader } from '../../../src/formats/yaffs/structures/header.js';
import { packTags } from '../../../src/formats/yaffs/structures/tags2.js';
import { PageCodec } from '../../../src/mtd/chip/page-codec.js';
import { dir, file, noise, prose, special, symlink } from '../../support/trees.js';
import { imageTarget, usedDevice } from '../image-target.js';

const K = 1024;
const SMALL = { pageSize: K, eraseSize: 4 * K, size: 64 * K };
const DEVICES = {
  yaffs1: [
    { size: 96 * K },
    { size: 112 * K, badBlocks: [1], endian: 'big' },
    { endian: 'big', cpuEndian: 'little' },
    { size: 96 * K, tagsOffset: 8 },
  ],
  yaffs2: [
    { ...SMALL, oobSize: 64, tagsOffset: 2, dataEcc: 'hamming', badBlocks: [3], size: 72 * K },
    { ...SMALL, inbandTags: true, summary: true, size: 80 * K },
    { ...SMALL, endian: 'big', summary: true, size: 80 * K },
    { pageSize: K },
    { pageSize: 512, eraseSize: 2 * K, size: 120 * K, inbandTags: true, checkpoint: true, pointerBits: 32 },
    { ...SMALL, size: 240 * K, endian: 'big', cpuEndian: 'little', checkpoint: true, summary: true },
  ],
};
/** Each group of a header's fields is a place of its own, since damage favours the start of one. */
const HEADER_PARTS = [
  ['type', 'mode'],
  ['mode', 'target'],
  ['device', 'sizeHigh'],
  ['sizeHigh', undefined],
];

function treeFor({ pageSize = 512 }) {
  const linked = file(
    prose(2500),
    pageSize > HEADER.size ? { xattrs: { 'user.a': 'b', 'user.cd': '' } } : {},
  );
  return dir({
    a: dir({ b: dir({ small: file('hello'), old: file(prose(700)) }), text: linked }),
    same: linked,
    holes: file(noise(1100)),
    link: symlink('a/text'),
    tty: special('char', { device: { major: 5, minor: 1 } }),
  });
}

/** With a shadowing header, a shrink header and, where the device has one, a checkpoint that is up to date. */
function seed(format, options) {
  const device = usedDevice({ format, options }, { tree: treeFor(options), unmount: options.checkpoint });
  const fs = device.edit();
  fs.rename('/moved', '/tty');
  fs.truncate('/holes', 600);
  fs.write('/holes', 9000, noise(100));
  if (options.checkpoint) fs.editor.close();
  else fs.editor.sync();
  return device;
}

function* places(device) {
  const volume = device.mount();
  const { geometry, chip } = volume.mounted;
  const { pageSize, tagPositions, inband, version } = geometry;
  const [tagsAt, tagsLength] = inband
    ? [chip.chunkSize, TAGS.size]
    : [pageSize + tagPositions[0], version === 1 ? geometry.oobSize - tagPositions[0] : TAGS.size];
  for (const { kind, offset, length, fields } of volume.dump({})) {
    if (fields.page === undefined) continue;
    const part = (name, start, end) => ({ kind: name, offset: offset + start, length: end - start, volume });
    yield part('page', 0, length);
    yield part(`${kind} tags`, tagsAt, tagsAt + tagsLength);
    if (kind === 'summary') yield part(kind, 0, fields.bytes);
    if (kind === 'checkpoint')
      for (let at = 0; at < chip.chunkSize; at += 64) yield part(kind, at, Math.min(at + 64, chip.chunkSize));
    if (kind !== 'header') continue;
    for (const [from, to] of HEADER_PARTS)
      yield part(`header ${from}`, HEADER.offsetOf(from), to ? HEADER.offsetOf(to) : HEADER.size);
    if (volume.mounted.objects.get(fields.object)?.header.xattrs.size)
      yield part('xattrs', HEADER.size, HEADER.size + 32);
  }
}

/** Lets `change` alter a page, and gives it the ECC for what it then holds. */
function rewrite(store, { chip, geometry }, number, change) {
  const raw = Buffer.from(store.read(chip.offsetOf(number), geometry.pageSize + geometry.oobSize));
  change({ data: raw.subarray(0, geometry.pageSize), oob: raw.subarray(geometry.pageSize) });
  new PageCodec(geometry).addCodes(raw);
  store.write(chip.offsetOf(number), raw);
}

/** Makes the tags repeat what the header now says. */
function followHeader(tags, header) {
  const { type, parent, shrink, shadows, size, equivalent } = header;
  tags.extra = { type: type % 16, parent: parent % 2 ** 28, shrink, shadows: shadows > 0 };
  tags.bytes = type === OBJECT_TYPE.hardlink ? equivalent : size % 2 ** 32;
  if (size >= 2 ** 31) tags.extra = undefined;
}

/** Each seed's summary takes one page. */
function resealSummary(store, mounted, number, tags) {
  const { geometry, blocks } = mounted;
  const block = blocks[Math.floor(number / geometry.pagesPerBlock)];
  if (block.summaryPages === 0) return;
  const last = block.chunks.at(-1);
  rewrite(store, mounted, last.page, ({ data }) => {
    const payload = data.subarray(SUMMARY.size, last.tags.bytes);
    const at = (number % geometry.pagesPerBlock) * SUMMARY_ENTRY_SIZE;
    if (tags && number !== last.page) payload.set(packTags(tags, geometry).subarray(SUMMARY_ENTRY_AT), at);
    SUMMARY.write(data, geometry.cpuEndian, { sum: sum(payload, Number) });
  });
}

function resealCheckpoint(store, mounted) {
  const { chip, geometry, blocks, checkpoint } = mounted;
  const pages = blocks.filter(({ state }) => state === 'checkpoint').flatMap(({ chunks }) => chunks);
  const pieceOf = ({ page }) =>
    store.read(chip.offsetOf(page), chip.chunkSize).subarray(CHECKPOINT_PAGE.size);
  const length = sum(
    encodeCheckpoint(mounted, checkpoint.pointerBits),
    (chunk) => chunk.length - CHECKPOINT_PAGE.size,
  );
  const stream = Buffer.concat(pages.map(pieceOf), length);
  const end = length - WORD.size;
  WORD.write(stream, geometry.endian, { value: finalSum(stream.subarray(0, end)) }, end);
  for (const [index, chunk] of splitStream(stream, chip).entries())
    rewrite(store, mounted, pages[index].page, ({ data }) => data.set(chunk));
}

function reseal(store, { kind, offset, volume: { mounted } }) {
  if (kind === 'checkpoint') return resealCheckpoint(store, mounted);
  const { geometry, chip } = mounted;
  const number = Math.floor(offset / chip.offsetOf(1));
  let tags;
  rewrite(store, mounted, number, (page) => {
    tags = codecFor({ ...geometry, tagsEcc: false }).decode(page);
    if (tags?.extra && !kind.endsWith('tags')) followHeader(tags, decodeHeader(page.data, geometry));
    if (tags) chip.codec.encode(tags, page);
  });
  resealSummary(store, mounted, number, tags);
}

const target = (name) => () =>
  imageTarget({ devices: DEVICES[name].map((options) => seed(formatNamed(name), options)), places, reseal });

export const [yaffs1, yaffs2] = [target('yaffs1'), target('yaffs2')];
