// A commit brings the index and the LPT on flash up to date, which empties the journal.
//
// It writes a commit start node, the dirty znodes, the changed part of the LPT, and then the master node. Until the
// master is written, the old index, LPT and log stay whole and are what a mount finds. Only afterwards are they erased.
import { MASTER_FLAG } from '../layout.js';
import { totalsOf } from '../lpt/properties.js';
import { readLpt } from '../lpt/read.js';
import type { Lpt } from '../lpt/tree.js';
import { commitLpt, releaseLptLebs } from '../lpt/write.js';
import type { Filesystem } from '../read/filesystem.js';
import type { IndexWriter } from './index-writer.js';
import type { JournalWriter } from './journal.js';
import type { Log } from './log.js';
import type { MainArea } from './main-area.js';
import type { Masters } from './masters.js';

export interface CommitParts {
  fs: Filesystem;
  area: MainArea;
  journal: JournalWriter;
  log: Log;
  index: IndexWriter;
  masters: Masters;
}

export class Committer {
  highestInum: number;
  private cmtNo: number;
  private lpt: Lpt;
  private readonly parts: CommitParts;

  constructor(parts: CommitParts, last: { lpt: Lpt; cmtNo: number; highestInum: number }) {
    this.parts = parts;
    this.lpt = last.lpt;
    this.cmtNo = last.cmtNo;
    this.highestInum = last.highestInum;
  }

  /** The LEBs in `spared` stay as they are, even if they have no live node. */
  commit(spared: ReadonlySet<number> = new Set()): void {
    const { fs, area, journal, log, index, masters } = this.parts;
    const { device, sb, tnc } = fs;
    journal.sync();
    const allDirty = area.lebs.filter(
      ({ used, free, isIndex }) => used === 0 && free < sb.lebSize && !isIndex,
    );
    // A bud without live nodes may still hold deletions, which count until the master is written.
    for (const leb of allDirty) if (!journal.isBud(leb.lnum) && !spared.has(leb.lnum)) journal.erase(leb);
    const plan = index.plan(spared);
    const logLnum = journal.restart(++this.cmtNo);
    index.write(plan);
    const emptied = area.lebs.filter(
      ({ lnum, used, isIndex }) => isIndex && used === 0 && lnum !== index.headLnum,
    );
    for (const { lnum } of emptied) area.update(lnum, { free: sb.lebSize, isIndex: false });

    const lebs = area.properties();
    // An LPT describes the LEBs that a volume has gained as empty.
    if (lebs.length > this.lpt.lebs.length) this.lpt = readLpt(device, sb, this.lpt.pointers);
    this.lpt = commitLpt(device, this.lpt, lebs);
    const root = tnc.root.branch;
    masters.write({
      ...this.lpt.pointers,
      ...totalsOf(lebs, sb),
      flags: MASTER_FLAG.dirty | MASTER_FLAG.noOrphans,
      cmtNo: this.cmtNo,
      highestInum: this.highestInum,
      logLnum,
      rootLnum: root.lnum,
      rootOffs: root.offs,
      rootLen: root.len,
      iheadLnum: index.headLnum,
      iheadOffs: index.headOffs,
      indexSize: area.settleIndex(),
      lebCnt: sb.lebCnt,
    });
    area.hasChanged = false;

    log.endCommit();
    for (const { lnum } of emptied) device.unmap(lnum);
    releaseLptLebs(device, this.lpt);
  }
}
