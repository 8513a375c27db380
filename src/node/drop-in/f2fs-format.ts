// What mkfs.f2fs does: puts an empty file system into a file or device, which keeps its length.

import { isFilled } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { escapeControls, fromBytes } from '../../base/names.js';
import { alignDown } from '../../base/numbers.js';
import { writeImage } from '../../engine/build/write-image.js';
import { type Destination, finishedBy } from '../../engine/destination.js';
import { holdsFileSystem, openStored } from '../../engine/open/image-file.js';
import { formatNamed } from '../../engine/registry.js';
import { type Finding, publishFinding } from '../../engine/reports.js';
import { type ByteSource, piecesOf } from '../../mtd/store/source.js';
import type { Report } from '../../vfs/contract/finding.js';
import type { FormatOptions } from '../../vfs/contract/options.js';
import { emptyDirectory } from '../../vfs/tree/tree.js';
import { existsSync } from '../files.js';
import { archiveKind } from '../image/archive-kind.js';
import { createOutput } from '../image/output.js';
import { nodePlatform } from '../platform.js';

export interface FormatJob {
  path: string;
  layout: FormatOptions & { blockSize: number };
  /** Asks for a new Android sparse file, which stands for a device of this many bytes. */
  sparseSize?: number;
  /** The file system takes no more of the device than this. */
  mostBytes?: number;
  isForced: boolean;
  rootOwner: { uid: number; gid: number };
  /** Of the root directory. The default is the present. */
  time?: number;
}

/** What else is commonly found on a disk, besides the file systems that flashfs reads. */
const SIGNATURES: readonly [kind: string, offset: number, text: string][] = [
  ['an Android sparse image', 0, '\x3a\xff\x26\xed'],
  ['a partition table or a FAT, exFAT or NTFS file system', 510, '\x55\xaa'],
  ['an XFS file system', 0, 'XFSB'],
  ['a Btrfs file system', 0x10040, '_BHRfS_M'],
  ['an EROFS file system', 1024, '\xe2\xe1\xf5\xe0'],
  ['a cramfs file system', 0, '\x45\x3d\xcd\x28'],
  ['an ISO 9660 file system', 0x8001, 'CD001'],
  ['a LUKS volume', 0, 'LUKS\xba\xbe'],
  ['an LVM volume', 512, 'LABELONE'],
  ['a UBI', 0, 'UBI#'],
  ['swap space', 4086, 'SWAPSPACE2'],
];

function requireNothingToLose(path: string, device: ByteSource): void {
  const signed = SIGNATURES.find(([, offset, text]) => fromBytes(device.read(offset, text.length)) === text);
  const kind = signed?.[0] ?? archiveKind(path) ?? (holdsFileSystem(device) ? 'a file system' : undefined);
  if (kind)
    throw new FlashfsError('exists', `${escapeControls(path)} holds ${kind}; give -f to overwrite it`);
}

/** An output for a file system that starts the `device` at `path`. What lies behind the file system stays. */
export function outputOver(path: string, device: ByteSource): Destination {
  return finishedBy(createOutput(path), (store) => {
    for (const { offset, bytes } of piecesOf(device, { start: store.size, end: device.size }))
      if (!isFilled(bytes, 0)) store.write(offset, bytes);
    store.resize(device.size);
  });
}

export async function formatAsF2fsTools(job: FormatJob): Promise<Finding[]> {
  const { path, sparseSize, mostBytes = Number.POSITIVE_INFINITY } = job;
  const isSparse = sparseSize !== undefined;
  const isNew = !existsSync(path);
  if (isNew && !isSparse)
    throw new FlashfsError(
      'not-found',
      `${escapeControls(path)} does not exist; first create it with 'truncate -s SIZE'`,
    );
  const file = isNew ? undefined : openStored(nodePlatform, path);
  try {
    const device = file?.source;
    if (device && !job.isForced) requireNothingToLose(path, device);
    const size = alignDown(Math.min(sparseSize ?? device?.size ?? 0, mostBytes), job.layout.blockSize);
    const layout = { ...job.layout, size, androidSparse: isSparse };
    const tree = { ...emptyDirectory(job.time ?? Math.floor(Date.now() / 1000)), ...job.rootOwner };
    const findings: Finding[] = [];
    const report: Report = (finding) => findings.push(publishFinding(finding));
    const openOutput = (): Destination =>
      device && !isSparse ? outputOver(path, device) : createOutput(path);
    await writeImage(nodePlatform, openOutput, formatNamed('f2fs'), tree, layout, { report });
    return findings;
  } finally {
    file?.close();
  }
}
