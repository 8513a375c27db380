import { copyOf } from '../../../../src/base/bytes.js';
import type { JournalPlace } from '../../../../src/formats/ext/jbd/device.js';
import { Journal, type JournalHooks } from '../../../../src/formats/ext/jbd/journal.js';
import { MAGIC } from '../../../../src/formats/ext/jbd/layout.js';
import { recover } from '../../../../src/formats/ext/jbd/recover.js';
import { type JournalScan, scanJournal } from '../../../../src/formats/ext/jbd/scan.js';
import { formatJournal } from '../../../../src/formats/ext/jbd/superblock.js';
import { Disk } from '../../../../src/mtd/chip/disk.js';
import { Medium } from '../../../../src/mtd/store/medium.js';
import { Overlay } from '../../../../src/mtd/store/overlay.js';

export const BLOCK = 1024;
export const V1 = ['journal_checksum'];
export const V3 = ['journal_checksum_v3'];

export const FEATURE_SETS: string[][] = [[], V1, ['journal_checksum_v2'], V3]
  .flatMap((features) => [features, [...features, 'journal_64bit']])
  .flatMap((features) => [features, [...features, 'journal_async_commit']]);

/** Even values give a block that starts with the journal's magic; 0 gives zeros. */
export function content(value: number): Buffer {
  const block = Buffer.alloc(BLOCK, value);
  if (value !== 0 && value % 2 === 0) block.writeUInt32BE(MAGIC);
  return block;
}

function blankDisk(blocks: number): Disk {
  const store = new Overlay();
  store.resize(blocks * BLOCK);
  return new Disk(new Medium(store), BLOCK, blocks);
}

export interface RigOptions {
  features?: string[];
  logBlocks?: number;
  targetBlocks?: number;
  external?: boolean;
}

/** A fresh journal and the device that it protects. An internal one lies on that device, after its blocks. */
export class Rig {
  readonly place: JournalPlace;
  readonly target: Disk;
  readonly media: Medium[];

  constructor({ features, logBlocks = 1100, targetBlocks = 600, external = false }: RigOptions = {}) {
    const disk = blankDisk(targetBlocks + logBlocks);
    const logDisk = external ? blankDisk(targetBlocks + logBlocks) : disk;
    this.target = new Disk(disk.medium, BLOCK, targetBlocks);
    this.media = [...new Set([disk.medium, logDisk.medium])];
    this.place = {
      superblockAt: external ? 2 : 0,
      log: {
        blockSize: BLOCK,
        blockCount: logBlocks,
        read: (block) => logDisk.read(targetBlocks + block),
        write: (block, bytes) => logDisk.write(targetBlocks + block, bytes),
        flush: () => logDisk.flush(),
      },
    };
    formatJournal(this.place, { uuid: Buffer.alloc(16, 0x5a), features });
    logDisk.flush();
  }

  open(hooks?: JournalHooks): Journal {
    return new Journal(this.place, this.target, hooks);
  }

  scan(): JournalScan {
    return scanJournal(this.place, this.target.blockCount);
  }

  recover(): void {
    recover(this.place, this.target, this.scan());
  }

  /** The value whose `content` a block of the target has, or NaN. */
  home(block: number): number {
    const bytes = this.target.read(block);
    return content(bytes[BLOCK - 1]).equals(bytes) ? bytes[BLOCK - 1] : Number.NaN;
  }

  editLog(block: number, edit: (bytes: Buffer) => unknown): void {
    const bytes = copyOf(this.place.log.read(block)) as Buffer;
    edit(bytes);
    this.place.log.write(block, bytes);
  }

  flipLogBit(block: number, byte: number): void {
    this.editLog(block, (bytes) => bytes.writeUInt8(bytes[byte] ^ 1, byte));
  }
}

/** Commits one transaction that gives blocks these values, and then frees some. */
export function commit(journal: Journal, values: Record<number, number>, freed: number[] = []): void {
  const handle = journal.start(Object.keys(values).length);
  for (const [block, value] of Object.entries(values)) handle.write(Number(block), content(value));
  for (const block of freed) handle.forget(block);
  handle.stop();
  journal.commit();
}

export const range = (count: number): number[] => Array.from({ length: count }, (_, index) => index);
export const verdicts = (scan: JournalScan): string[] =>
  scan.findings.map(({ severity, code }) => `${severity} ${code}`);
