// Mounting, in Linux's order. Nothing is written: what recovery changes stays in memory until an editor commits it.
import { corrupt, FlashfsError, unlessCorrupt } from '../../../base/errors.js';
import type { LebDevice } from '../../../mtd/ubi/leb-device.js';
import { attempt, type Note, type Problem } from '../../shared/problem.js';
import { capped } from '../../shared/read-budget.js';
import { MASTER_FLAG, NODE_ALIGNMENT, SUPERBLOCK, SUPERBLOCK_LNUM } from '../layout.js';
import { rootOf } from '../structures/master.js';
import {
  decodeSuperblock,
  findSuperblockFault,
  growSuperblock,
  hasFlag,
  type Superblock,
  whyUnreadable,
} from '../structures/superblock.js';
import { Filesystem } from './filesystem.js';
import { type Bud, type Journal, readJournal } from './journal.js';
import { correctSuperblock, inferSuperblock } from './lost-superblock.js';
import { type MasterArea, readMasterArea } from './master-area.js';
import { NodeReader } from './node-reader.js';
import { emptyOrphanArea, type OrphanArea, readOrphanArea } from './orphans.js';
import { findOrphans, lebsNeededToDelete, recoverSizes, replayJournal } from './replay.js';
import { Tnc } from './tnc.js';

const NO_REPAIR = "'flashfs fsck --repair' cannot mend a superblock";

export interface Mounted extends MasterArea {
  /** Its superblock has grown to the volume. The TNC's `takeObsolete` starts with what recovery has made obsolete. */
  fs: Filesystem;
  /** The superblock as it is on flash. */
  storedSb: Superblock;
  /** It was not unmounted, so Linux allows for a power cut. */
  wasUnclean: boolean;
  /** Whether `fs` has been recovered. If not, it shows the last commit. */
  isReplayed: boolean;
  journal: Journal;
  /** Empty after a clean unmount, since Linux then ignores the area. */
  orphanArea: OrphanArea;
  /** The inodes that recovery deletes because they were open, with no name, at the last commit. */
  orphans: number[];
  /** The LEBs with their inodes and xattr entries, which every recovery reads until a commit has deleted them. */
  orphanLnums: Set<number>;
  /** The highest sequence number in the master, the log and the buds. */
  maxSqnum: number;
  /** Their `block` is an offset in the image. */
  problems: Problem[];
}

/** Both masters or the root of the index are lost. A scan of the volume may still find the files. */
export class IndexLost extends FlashfsError {
  readonly reader: NodeReader;
  /** What mounting had met until then. */
  readonly problems: Problem[];

  constructor(reader: NodeReader, reason: string, problems: Problem[]) {
    super('corrupt', reason);
    this.reader = reader;
    this.problems = problems;
  }
}

/** Damage that leaves a tree to show becomes `problems`. Otherwise this throws `corrupt`, or its subclass `IndexLost`. */
export function mount(device: LebDevice, replay: boolean): Mounted {
  const problems: Problem[] = [];
  const note = capped((problem) => problems.push(problem));
  const storedSb = readSuperblock(device, note);
  const reader = new NodeReader(device, fitToVolume(storedSb, device, note));
  const area = readMasterArea(reader, note);
  if (!area) throw new IndexLost(reader, 'both master nodes of this UBIFS are lost', problems);
  const { master } = area;
  const onLostRoot = (reason: string): never => {
    throw new IndexLost(reader, `the root of the UBIFS index is lost, because ${reason}`, problems);
  };
  const fs = new Filesystem(reader, unlessCorrupt(() => new Tnc(reader, rootOf(master)), onLostRoot) as Tnc);

  const wasUnclean = (master.flags & MASTER_FLAG.dirty) !== 0 || area.needsRewrite;
  const journal = readJournal(reader, master, wasUnclean, note);
  noteEarlyEnd(reader, wasUnclean ? journal.buds : [], note);
  const hasOrphans = wasUnclean && (master.flags & MASTER_FLAG.noOrphans) === 0;
  const orphanArea = hasOrphans ? readOrphanArea(reader, note) : emptyOrphanArea();
  if (replay) replayJournal(fs, journal.entries, note);
  const orphans = findOrphans(fs, orphanArea.inums, note);
  const orphanLnums = new Set(orphans.flatMap((ino) => lebsNeededToDelete(fs, ino)));
  if (replay && wasUnclean) {
    for (const ino of orphans) attempt(note, { code: 'bad-index', ino }, () => fs.tnc.removeInode(ino));
    recoverSizes(fs, journal.entries, note);
  }
  const maxSqnum = Math.max(area.node.sqnum, journal.maxSqnum);
  return {
    ...area,
    fs,
    storedSb,
    wasUnclean,
    isReplayed: replay,
    journal,
    orphanArea,
    orphans,
    orphanLnums,
    maxSqnum,
    problems,
  };
}

function recoverSuperblock(bytes: Uint8Array, device: LebDevice, note: Note): Superblock {
  const block = device.imageOffset(SUPERBLOCK_LNUM, 0);
  const corrected = correctSuperblock(bytes);
  if (corrected) {
    const message = 'a bit has flipped in the superblock, so Linux would not mount this UBIFS';
    note({ code: 'superblock-bit-flip', message, block });
    return corrected;
  }
  const message =
    "the superblock is destroyed; the files can be read without it, and 'mkfs' can build a new image of them";
  note({ code: 'bad-superblock', message, block, advice: NO_REPAIR });
  return inferSuperblock(device);
}

function readSuperblock(device: LebDevice, note: Note): Superblock {
  const bytes = device.read(SUPERBLOCK_LNUM, 0, Math.min(SUPERBLOCK.size, device.lebSize));
  const sb = decodeSuperblock(bytes) ?? recoverSuperblock(bytes, device, note);
  const refusal = whyUnreadable(sb);
  if (refusal) throw refusal;
  if (sb.lebSize > device.lebSize)
    throw corrupt(
      `this UBIFS was made for LEBs of ${sb.lebSize} bytes, but its volume's have ${device.lebSize}`,
    );
  if (sb.mainFirst >= device.lebCount)
    throw corrupt(`this UBIFS has ${sb.lebCnt} LEBs, but its volume has only ${device.lebCount}`);
  return sb;
}

/** Lets the file system grow to its volume, as Linux does, and notes why Linux would not mount it there. */
function fitToVolume(stored: Superblock, device: LebDevice, note: Note): Superblock {
  const grownTo = (count: number): Superblock => growSuperblock({ ...stored }, count);
  const sb = grownTo(device.lebCount);
  if (sb.isInferred) return sb;
  const misfit = device.isBare ? undefined : findMisfit(sb, device);
  const fault = misfit ?? findSuperblockFault(grownTo(Infinity));
  const block = device.imageOffset(SUPERBLOCK_LNUM, 0);
  if (fault) {
    const message = `Linux would not mount this UBIFS: ${fault}`;
    note({ code: 'bad-superblock', message, block, advice: NO_REPAIR });
  }
  // There is nothing to repair then: the same image would mount in a larger volume.
  const lack = fault || device.mayBeLarger ? undefined : findSuperblockFault(sb);
  if (lack) {
    const message = `Linux would not mount this UBIFS in so small a volume: ${lack}`;
    note({ code: 'volume-too-small', severity: 'note', message, block });
  }
  if (hasFlag(sb, 'authentication')) {
    const message =
      'this UBIFS is authenticated; flashfs verifies neither its hashes nor its signatures, and cannot change it';
    note({ code: 'authentication-unverified', severity: 'warning', message, block });
  }
  return sb;
}

function findMisfit({ lebSize, lebCnt, minIoSize }: Superblock, device: LebDevice): string | undefined {
  const writeSize = Math.max(device.writeSize, NODE_ALIGNMENT);
  if (lebSize !== device.lebSize)
    return `it was made for LEBs of ${lebSize} bytes, but its volume's have ${device.lebSize}`;
  if (minIoSize !== writeSize)
    return `it was made for an I/O unit of ${minIoSize} bytes, but the chip's is ${writeSize}`;
  return lebCnt > device.lebCount
    ? `it has ${lebCnt} LEBs, but its volume has only ${device.lebCount}`
    : undefined;
}

/** A dump may leave out the erased LEBs at its end. But if it ends in a bud, what the journal held there is unknown. */
function noteEarlyEnd({ device, sb }: NodeReader, buds: readonly Bud[], note: Note): void {
  const isCutOff = (lnum: number): boolean => device.storedLength(lnum) < sb.lebSize;
  const bud = buds.find(({ lnum }) => isCutOff(lnum));
  if (bud) note({ code: 'truncated', message: `the image ends before LEB ${bud.lnum} of the journal does` });
  else if (device.isBare && isCutOff(sb.lebCnt - 1)) {
    const message = `the image is shorter than its ${sb.lebCnt} LEBs, and the rest is treated as erased`;
    note({ code: 'truncated', severity: 'warning', message });
  }
}
