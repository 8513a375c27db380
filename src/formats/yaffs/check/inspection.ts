import type { ByteString } from '../../../base/names.js';
import type { Range } from '../../../base/numbers.js';
import type { Finding, Severity } from '../../../vfs/contract/finding.js';
import { pathsByInode } from '../../../vfs/tree/walk.js';
import { OBJECT_TYPE } from '../layout.js';
import type { Mounted, MountedVolume } from '../read/mounted.js';
import type { Chunk } from '../structures/chunk.js';

/** A file can have thousands of names and of findings. Only its first finding lists more names than this. */
const REPEATED_NAMES = 16;

interface Details {
  page?: number;
  /** The objects that it bears on. */
  ids?: Iterable<number>;
  ranges?: Range[];
}

/** Collects findings, and turns their pages and object ids into offsets and paths. */
export class Inspection {
  readonly findings: Finding[] = [];
  readonly volume: MountedVolume;
  readonly mounted: Mounted;
  private paths?: Map<number, ByteString[]>;

  constructor(volume: MountedVolume) {
    this.volume = volume;
    this.mounted = volume.mounted;
  }

  report(severity: Severity, code: string, message: string, { page, ids = [], ranges }: Details = {}): void {
    const offset = page === undefined ? undefined : this.mounted.chip.offsetOf(page);
    const paths = [...new Set([...ids].flatMap((id) => this.pathsOf(id)))];
    this.findings.push({
      code,
      severity,
      message,
      offset,
      paths,
      ranges: paths.length > 0 ? ranges : undefined,
    });
  }

  /** The file and bytes that a chunk's tags claim it holds. */
  placeOf({ page, tags }: Chunk): Details {
    const { chunkSize } = this.mounted.chip;
    if (!tags || tags.index === 0) return { page, ids: tags ? [tags.id] : [] };
    const start = (tags.index - 1) * chunkSize;
    return { page, ids: [tags.id], ranges: [{ start, end: start + Math.min(tags.bytes, chunkSize) }] };
  }

  private pathsOf(id: number): ByteString[] {
    const header = this.mounted.objects.get(id)?.header;
    this.paths ??= pathsByInode(this.volume);
    const ino = header?.type === OBJECT_TYPE.hardlink ? header.equivalent : id;
    const paths = this.paths.get(ino) ?? [];
    if (paths.length > REPEATED_NAMES) this.paths.set(ino, paths.slice(0, REPEATED_NAMES));
    return paths;
  }
}
