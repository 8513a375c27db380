// A writable mount. Starting it makes recovery permanent, and closing it leaves a cleanly unmounted volume.
import { copyOf } from '../../../base/bytes.js';
import { corrupt, FlashfsError, unlessCorrupt } from '../../../base/errors.js';
import type { Report } from '../../../vfs/contract/finding.js';
import { COMMIT_START, HEAD_COUNT, INODE, LE, MASTER_FLAG, REFERENCE, SUPERBLOCK_FLAG } from '../layout.js';
import { readLpt } from '../lpt/read.js';
import type { Lpt } from '../lpt/tree.js';
import type { Mounted } from '../read/mount.js';
import type { Codecs } from '../structures/compression.js';
import type { Branch } from '../structures/index-node.js';
import { inodeKey } from '../structures/key.js';
import { sealNode } from '../structures/node.js';
import { nodeAt, type ScannedNode } from '../structures/scan.js';
import { hasFlag } from '../structures/superblock.js';
import { Collector } from './collector.js';
import { type CommitParts, Committer } from './commit.js';
import { IndexWriter } from './index-writer.js';
import { JournalWriter } from './journal.js';
import { Log } from './log.js';
import { MainArea } from './main-area.js';
import { Masters } from './masters.js';
import { NodeWriter } from './node-writer.js';
import { PageCache } from './page-cache.js';
import { Space } from './space.js';

export class Session {
  readonly parts: CommitParts;
  readonly writer: NodeWriter;
  readonly committer: Committer;
  readonly collector: Collector;
  readonly space: Space;
  readonly cache: PageCache;
  private readonly mounted: Mounted;
  private readonly lebCountBefore: number;

  /** Throws before it writes anything if the index or the LPT is damaged. */
  constructor(mounted: Mounted, mayGrow: boolean, codecs: Codecs) {
    const { fs, master, journal: found } = mounted;
    const { device, sb } = fs;
    const lpt = readSoundLpt(mounted);
    const area = new MainArea(mounted, lpt.lebs, mayGrow);
    const writer = new NodeWriter(device, sb, mounted.maxSqnum);
    const log = new Log(writer, sb, master.logLnum, found.logHead);
    const canAppendMaster = !mounted.wasUnclean && !hasFlag(sb, 'spaceFixup');
    this.mounted = mounted;
    this.writer = writer;
    this.parts = {
      fs,
      area,
      log,
      journal: new JournalWriter(fs, writer, area, log, found.buds),
      index: new IndexWriter(fs, writer, area, master.iheadLnum),
      masters: new Masters(writer, sb, master, canAppendMaster ? mounted.node.offs : undefined),
    };
    const cmtNo = Math.max(master.cmtNo, mounted.orphanArea.cmtNo);
    this.committer = new Committer(this.parts, { lpt, cmtNo, highestInum: found.highestInum });
    this.collector = new Collector(this.parts, this.committer);
    this.space = new Space(this.parts, this.committer, this.collector);
    this.cache = new PageCache(fs, this.space, codecs);
    this.lebCountBefore = device.lebCount;
    this.start(lpt);
  }

  sync(): void {
    this.cache.writeAllBack();
    if (this.parts.area.hasChanged) this.committer.commit();
  }

  close(report: Report): void {
    const { fs, masters } = this.parts;
    const { sb } = fs;
    if ((masters.current.flags & MASTER_FLAG.dirty) === 0) return;
    this.sync();
    if (hasFlag(sb, 'spaceFixup')) this.emptyLog();
    const isSizeUnknown = fs.device.mostLebs === Infinity;
    if (sb.lebCnt > this.lebCountBefore && isSizeUnknown) {
      const message = `the UBIFS has grown from ${this.lebCountBefore} LEBs, and needs a volume of ${sb.lebCnt} or more`;
      report({ code: 'volume-grown', severity: 'note', message });
    }
    if (sb.lebCnt !== this.mounted.storedSb.lebCnt) this.writer.renewSuperblock({ lebCnt: sb.lebCnt });
    const clean = { flags: MASTER_FLAG.noOrphans, gcLnum: this.collector.keptLnum };
    if (hasFlag(sb, 'spaceFixup')) {
      // The flag returns for whoever flashes the image, and Linux's fix-up fails on a full master LEB.
      masters.rewrite(clean);
      this.writer.renewSuperblock({ flags: sb.flags });
    } else masters.write(clean);
  }

  /** Linux's fix-up keeps only the log's first I/O unit, and so would cut through a reference that reaches beyond it. */
  private emptyLog(): void {
    const { fs, journal } = this.parts;
    if (fs.sb.minIoSize >= COMMIT_START.size + HEAD_COUNT * REFERENCE.size) return;
    for (const head of journal.heads) journal.close(head);
    this.committer.commit();
  }

  private start(lpt: Lpt): void {
    const { mounted, writer, collector } = this;
    const { master, wasUnclean } = mounted;
    const { fs, journal, log, index, masters } = this.parts;
    // Linux's fix-up comes before its replay, and would cut off the journal that a power cut leaves.
    if (hasFlag(fs.sb, 'spaceFixup'))
      writer.renewSuperblock({ flags: fs.sb.flags & ~SUPERBLOCK_FLAG.spaceFixup });
    // Linux allows for torn writes only if the master says that the volume was in use.
    masters.write({
      flags: MASTER_FLAG.dirty | (wasUnclean ? master.flags & MASTER_FLAG.noOrphans : MASTER_FLAG.noOrphans),
    });
    this.cutOffTornWrites();
    log.prepareAppend();
    writer.prepareAppend(index.headLnum, index.headOffs);
    writer.prepareAppend(lpt.pointers.nheadLnum, lpt.pointers.nheadOffs);
    for (const { lnum, end } of journal.heads) if (lnum !== undefined) writer.prepareAppend(lnum, end);
    this.writeRecoveredSizes();

    collector.keepLeb(master.gcLnum);
    if (wasUnclean) this.committer.commit(mounted.orphanLnums);
    collector.keepLeb();
    if (!collector.collectUntil(() => collector.keptLnum !== undefined))
      throw new FlashfsError('no-space', 'the UBIFS has no LEB left for garbage collection');
    for (let lnum = fs.sb.orphFirst; lnum < fs.sb.mainFirst; lnum++) fs.device.unmap(lnum);
  }

  /** The last page of a head may hold whole nodes and still be weakly programmed, so every head's LEB is written anew. */
  private cutOffTornWrites(): void {
    if (!this.mounted.wasUnclean) return;
    const ends = new Map<number, number>();
    for (const { lnum, end } of this.parts.journal.heads) if (lnum !== undefined) ends.set(lnum, end);
    for (const { lnum, keep } of this.mounted.journal.torn) ends.set(lnum, keep);
    for (const [lnum, end] of ends) this.writer.cutOff(lnum, end);
  }

  /** As Linux does, this corrects each inode where it lies, which needs no free space. */
  private writeRecoveredSizes(): void {
    const { fs, area } = this.parts;
    for (const [inum, size] of fs.recoveredSizes) {
      const { lnum, offs } = fs.tnc.lookup(inodeKey(inum)) as Branch;
      const leb = copyOf(fs.device.peek(lnum, 0, fs.sb.lebSize - area.at(lnum).free));
      const { bytes, sqnum, group } = nodeAt(leb, lnum, offs) as ScannedNode;
      INODE.set('size', bytes, LE, size);
      sealNode(bytes, sqnum, group);
      fs.device.change(lnum, leb);
    }
    fs.recoveredSizes.clear();
  }
}

function readSoundLpt({ fs, master }: Mounted): Lpt {
  const refuse = (reason: string): never => {
    throw corrupt(`${reason}; fsck --repair rebuilds it`);
  };
  const lpt = unlessCorrupt(() => readLpt(fs.device, fs.sb, master), refuse) as Lpt;
  const head = lpt.lebs[master.iheadLnum - fs.sb.mainFirst];
  if (!head?.isIndex || head.free !== fs.sb.lebSize - master.iheadOffs)
    refuse('the LPT does not agree with the master node on where the index ends');
  return lpt;
}
