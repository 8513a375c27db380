// A UBI itself, in the shape of a file system without files, so that `info`, `fsck`, `dump` and `map` can show it.
import { FlashfsError } from '../../base/errors.js';
import { type ByteString, fromText, printable, toText } from '../../base/names.js';
import { sum } from '../../base/numbers.js';
import { LIMITS } from '../../formats/ubifs/layout.js';
import type { Peb } from '../../mtd/ubi/attach/scan.js';
import type { FoundUbi } from '../../mtd/ubi/find/find.js';
import type { UbiFinding } from '../../mtd/ubi/finding.js';
import type { RawFlash } from '../../mtd/ubi/geometry.js';
import { checkUbi, repairUbi } from '../../mtd/ubi/inspect/check.js';
import { dumpUbi } from '../../mtd/ubi/inspect/dump.js';
import { BE, LAYOUT_VOLUME } from '../../mtd/ubi/layout.js';
import { Ubi } from '../../mtd/ubi/ubi.js';
import type { Editor, EditorOptions } from '../../vfs/contract/editor.js';
import type { Finding } from '../../vfs/contract/finding.js';
import type { Stat, Xattrs } from '../../vfs/contract/inode.js';
import type { Limits } from '../../vfs/contract/limits.js';
import { blocksIn, flagOf } from '../../vfs/contract/options.js';
import type { Chip, Fit } from '../../vfs/contract/target.js';
import { unverifiedEcc } from '../../vfs/contract/unverified-ecc.js';
import { type BlockUse, blockUse, type Usage } from '../../vfs/contract/usage.js';
import type { DumpFilter, DumpRecord, Geometry, Volume, VolumeInfo } from '../../vfs/contract/volume.js';
import { fitUbi } from './fit.js';
import { flashOptionsOf } from './options.js';

export class UbiLayer implements Volume {
  readonly root = 1;
  readonly limits: Limits = { ...LIMITS, title: 'UBI' };
  readonly ubi: Ubi;
  private readonly found: FoundUbi;

  constructor(flash: RawFlash, found: FoundUbi) {
    this.ubi = new Ubi(flash, found.geometry);
    this.found = found;
  }

  stat(ino: number): Stat {
    return { ino, type: 'dir', mode: 0o755, uid: 0, gid: 0, atime: 0, mtime: 0, ctime: 0, nlink: 2, size: 0 };
  }

  list(): never[] {
    return [];
  }

  lookup(): undefined {
    return undefined;
  }

  readLink(): ByteString {
    return fromText('');
  }

  read(): never[] {
    return [];
  }

  xattrs(): Xattrs {
    return new Map();
  }

  describe(): VolumeInfo {
    const { ubi, found } = this;
    const { flash, vidOffset, dataOffset, lebSize } = ubi.io;
    const geometry: Geometry = { endian: BE, eraseSize: flash.eraseSize };
    if (flash.kind === 'nand') {
      const { pageSize, oobSize, pagesPerBlock } = flash.geometry;
      Object.assign(geometry, { pageSize, oobSize, pagesPerBlock });
    }
    const { subPageSize: _, ...sources } = found.sources;
    const counts = ubi.pebs.filter((peb) => peb.hasEraseCount).map((peb) => peb.eraseCount);
    const total = (ubi.pebs.length - ubi.count('bad')) * lebSize;
    const used = ubi.count('live', 'preserved') * lebSize;
    const free = ubi.count('free', 'erased', 'end-marker') * lebSize;
    return {
      geometry,
      geometrySources: {
        endian: 'stored',
        ...sources,
        ...(sources.pageSize && { pagesPerBlock: sources.pageSize }),
      },
      badBlocks: ubi.pebs.filter(({ state }) => state === 'bad').map(({ block }) => block),
      needsReplay: false,
      features: ubi.count('fastmap') > 0 ? ['fastmap'] : [],
      compression: [],
      space: { total, used, dirty: total - used - free, free },
      details: {
        lebSize,
        vidOffset,
        dataOffset,
        imageSeq: ubi.imageSeq,
        availableLebs: Math.max(0, ubi.space().available),
        eraseCounts: {
          min: counts.reduce((a, b) => Math.min(a, b), counts[0] ?? 0),
          mean: Math.round(sum(counts, (count) => count) / Math.max(1, counts.length)),
          max: counts.reduce((a, b) => Math.max(a, b), 0),
        },
      },
      rebuild: flashOptionsOf(ubi, found),
    };
  }

  findings(volumeId?: number): Finding[] {
    return this.shown(this.ubi.findings(), volumeId);
  }

  /** With an ID, only what bears on that volume. */
  check(volumeId?: number): Finding[] {
    return this.shown(checkUbi(this.ubi), volumeId);
  }

  fit(chip: Chip): Fit {
    return fitUbi(this.ubi, this.found, chip);
  }

  dump({ inode, block }: DumpFilter): Iterable<DumpRecord> {
    return inode === undefined ? dumpUbi(this.ubi, block) : [];
  }

  usage(): Usage {
    const { io, pebs } = this.ubi;
    const stride = io.imageOffset(1);
    const areas = pebs.flatMap((peb) => {
      const name = this.ownerOf(peb);
      return name === undefined ? [] : { name, start: peb.block * stride, end: (peb.block + 1) * stride };
    });
    return { unit: 'erase block', stride, blocks: pebs.map((peb) => this.useOf(peb)), areas };
  }

  /** What every change to a volume starts with. */
  prepareWriting({
    resizable,
    size,
    settings,
  }: Pick<EditorOptions, 'resizable' | 'size' | 'settings'>): void {
    const { ubi } = this;
    ubi.configure({ mayGrow: resizable, wearThreshold: settings?.wearThreshold as number | undefined });
    if (size === undefined) return;
    const count = blocksIn(size, ubi.io.flash.eraseSize);
    if (count < ubi.pebs.length)
      throw new FlashfsError(
        'unsupported',
        "--size cannot make a UBI smaller; rebuild it with 'flashfs mkfs --like'",
      );
    ubi.extendTo(count);
  }

  /** UBI has no files, so its editor only repairs. */
  edit(options: EditorOptions): Editor {
    this.prepareWriting(options);
    const refuse = (): never => {
      throw new FlashfsError('invalid', 'UBI holds no files itself; choose a volume with --volume');
    };
    return {
      create: refuse,
      link: refuse,
      remove: refuse,
      rename: refuse,
      write: refuse,
      truncate: refuse,
      setAttributes: refuse,
      sync: () => undefined,
      close: () => undefined,
      repair: () => {
        repairUbi(this.ubi);
        return [];
      },
    };
  }

  private shown(findings: UbiFinding[], only: number | undefined): Finding[] {
    const { flash } = this.found.geometry;
    const ofEcc = flash.kind === 'nand' && flash.foreignOob && !flash.ecc ? [unverifiedEcc()] : [];
    const own = findings.flatMap(({ volumeId, lnum: _, ...finding }): Finding[] => {
      if (only !== undefined) return (volumeId ?? only) === only ? [finding] : [];
      const volume = volumeId === undefined ? undefined : this.ubi.volume(volumeId);
      return [volume ? { ...finding, volume: toText(volume.name) } : finding];
    });
    return [...ofEcc, ...this.overruledOptions(), ...own];
  }

  private overruledOptions(): Finding[] {
    const { eraseSize, writeSize } = this.ubi.io.flash;
    const used = { eraseSize, pageSize: writeSize };
    return (['eraseSize', 'pageSize'] as const).flatMap((name): Finding[] => {
      const given = this.found.overruled[name];
      if (given === undefined) return [];
      const message = `${flagOf(name)} ${given} does not fit UBI's headers, so ${used[name]} is used`;
      return [{ code: 'ubi-option-overruled', severity: 'warning', message }];
    });
  }

  private ownerOf({ state, vid }: Peb): string | undefined {
    if (state !== 'live' || !vid) return undefined;
    if (vid.volumeId === LAYOUT_VOLUME) return 'volume table';
    const volume = this.ubi.volume(vid.volumeId);
    return volume && `volume ${printable(volume.name)}`;
  }

  private useOf(peb: Peb): BlockUse {
    const { io } = this.ubi;
    const { block, state, vid, eraseCount, hasEraseCount } = peb;
    const isEmpty = ['free', 'erased', 'end-marker', 'bad'].includes(state);
    const written = isEmpty ? 0 : io.usedLength(io.data('peek', block, 0, io.lebSize));
    const isLive = state === 'live' || state === 'preserved';
    const use = isLive
      ? blockUse(io.flash.eraseSize, io.dataOffset + written, 0, this.ownerOf(peb) ?? state, vid?.sqnum)
      : blockUse(io.flash.eraseSize, 0, isEmpty ? 0 : io.flash.eraseSize, state);
    return hasEraseCount ? { ...use, eraseCount } : use;
  }
}
