// A file that is to go into a partition: what its bytes are, and whether they suit the chip.
import { FlashfsError, hasCode } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import type { NandGeometry } from '../../mtd/chip/nand.js';
import { type PageShape, strideOf } from '../../mtd/chip/page-layout.js';
import type { ByteSource } from '../../mtd/store/source.js';
import { isAndroidSparse } from '../../mtd/wrappers/sparse/source.js';
import type { Report } from '../../vfs/contract/finding.js';
import { judgeTarget } from '../../vfs/contract/judge-target.js';
import type { Target } from '../../vfs/contract/target.js';
import type { ChipRow } from '../chip/layout.js';
import { nandAmong, sampleLayout } from '../chip/pages.js';
import { findNand } from '../nand/find-pages.js';
import { findAt, isOnFlash, type Located } from '../open/detect.js';
import { type ImageFile, type Input, openImageFile, openStored } from '../open/image-file.js';
import { mountLocated } from '../open/mounted-image.js';
import type { Platform } from '../platform.js';
import type { TargetChip } from './target.js';

export interface Part {
  /** For messages. */
  name: string;
  source: ByteSource;
  /** The file system that it starts with. */
  located?: Located;
}

/**
 * A part is written as it is stored, since a boot loader may want its kernel compressed. Only Android's sparse
 * container is unpacked, as fastboot does. What is opened is added to `opened`, for the caller to close.
 */
export async function openPart(
  platform: Platform,
  input: Input,
  opened: { close(): void }[],
  report: Report,
): Promise<Part> {
  const stored = openStored(platform, input);
  opened.push(stored);
  const name = escapeControls(stored.name);
  let unpacked: ImageFile | undefined;
  try {
    unpacked = await openImageFile(platform, stored.source);
    opened.push(unpacked);
  } catch (error) {
    if (!(error instanceof FlashfsError) || error.code === 'io' || isAndroidSparse(stored.source))
      throw error;
  }
  const wrappers = unpacked?.wrappers.map((wrapper) => wrapper.name) ?? [];
  const isSparse = isAndroidSparse(stored.source);
  const source = unpacked && isSparse ? unpacked.source : stored.source;
  const inner = unpacked && !isSparse && wrappers.length > 0 && findAt(unpacked.source, 0, {}, true);
  if (inner) {
    const packed = `${name} is a ${inner.format.name} image packed in ${wrappers.join(' and ')}`;
    const message = `${packed}, and is written still packed; unpack it first if it is to be mounted`;
    report({ code: 'part-packed', severity: 'warning', message });
  }
  return { name, source, located: findAt(source, 0, {}, true) };
}

const inWords = (shape?: PageShape): string =>
  shape?.oobSize ? `pages of ${shape.pageSize}+${shape.oobSize} bytes` : 'no OOB bytes';

/** The part's own pages, if it has OOB bytes. Throws if they are not those of the chip. */
export function pagesOfPart(
  { name, source, located }: Part,
  chip: TargetChip,
  row: ChipRow,
): NandGeometry | undefined {
  const { pages, eraseSize } = chip;
  const own = nandAmong(located ? [located] : []);
  if (own && (own.pageSize !== pages?.pageSize || own.oobSize !== pages.oobSize))
    throw new FlashfsError('invalid', `${name} has ${inWords(own)}, and the chip has ${inWords(pages)}`);
  if (!pages?.oobSize) return undefined;
  const pagesPerBlock = eraseSize ? eraseSize / pages.pageSize : (own?.pagesPerBlock ?? 1);
  if (own) return { ...own, pagesPerBlock };
  if (located || source.size % strideOf(pages) !== 0) return undefined;
  // Other data shows its OOB by codes that match. A dump of this very partition shows it by its length and erased marks.
  const coded = findNand(source, { pageSize: pages.pageSize, oobSize: pages.oobSize });
  const sampled = coded?.phase === 0 ? coded.layout : sampleLayout(source, pages);
  const isWholeDump = source.size === row.size && sampled?.badMark !== undefined;
  if (!sampled || !(sampled.ecc || isWholeDump)) return undefined;
  return { ...sampled, pagesPerBlock, badMark: eraseSize ? sampled.badMark : undefined };
}

/** Reports why the part's file system may not work in `size` data bytes of this chip. */
export async function judgePart(
  platform: Platform,
  { name, source, located }: Part,
  { eraseSize, pages, blank }: TargetChip,
  size: number,
  report: Report,
): Promise<void> {
  if (!located) return;
  const warn = (code: string, problem: string): void =>
    report({ code, severity: 'warning', message: `${name}: ${problem}` });
  if (isOnFlash(located) && blank === 0)
    return warn('target-geometry', `${located.format.name} is for raw flash, and this is a disk`);
  const file = await openImageFile(platform, source);
  try {
    const { volume } = await mountLocated(platform, file, located, {});
    const damage = volume.findings().find(({ severity }) => severity === 'error');
    if (damage) warn('part-damaged', `the file system is damaged (${damage.message})`);
    const block = eraseSize ?? volume.describe().geometry.eraseSize ?? 1;
    const onFlash: Target = {
      size: eraseSize && size % block === 0 ? size : undefined,
      eraseSize,
      pageSize: pages?.pageSize,
      oobSize: pages?.oobSize || undefined,
    };
    for (const { code, severity, message } of judgeTarget(volume, volume.fit ? onFlash : { size }))
      if (severity !== 'note') warn(code, message);
    const info = volume.describe();
    if (volume.fit && !eraseSize && size % block !== 0 && info.geometrySources.eraseSize !== 'assumed')
      warn(
        'target-erase-size',
        `its erase size is ${block}, and the partition's size is not a multiple of that`,
      );
  } catch (error) {
    if (!hasCode(error, 'corrupt', 'unsupported', 'limit', 'usage', 'invalid')) throw error;
    warn('part-unchecked', `cannot tell whether it suits the chip (${error.message})`);
  } finally {
    file.close();
  }
}
