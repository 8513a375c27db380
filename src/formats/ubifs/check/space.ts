// Checks the account of space against the committed index and against the flash.
//
// The LPT and the master's totals describe the last commit, so they are compared with the index as that commit left it.
// Since then garbage collection may have erased or reused any LEB whose leaves the journal has all replaced. So only the
// LEBs that are still needed are scanned.
import { ERASED, lengthWithoutFill } from '../../../base/bytes.js';
import { attempt, type Note, type Problem } from '../../shared/problem.js';
import { NODE_TYPE } from '../layout.js';
import { type LebTotals, totalsOf } from '../lpt/properties.js';
import { readLpt } from '../lpt/read.js';
import type { Lpt } from '../lpt/tree.js';
import type { Mounted } from '../read/mount.js';
import type { NodeReader } from '../read/node-reader.js';
import type { Branch } from '../structures/index-node.js';
import { describePlace, type Place } from '../structures/node.js';
import { scanLeb } from '../structures/scan.js';
import { checkIndex, countNode, type IndexUse } from './committed-index.js';
import { checkLptArea } from './lpt-area.js';

const TOTALS: Record<keyof LebTotals, string> = {
  emptyLebs: 'empty LEBs',
  idxLebs: 'index LEBs',
  totalFree: 'free bytes',
  totalDirty: 'dirty bytes',
  totalUsed: 'used bytes',
  totalDead: 'dead bytes',
  totalDark: 'dark bytes',
};

/** By LEB, the bytes that these nodes take in it. */
export function bytesPerLeb(places: Iterable<Place>): Map<number, number> {
  const bytes = new Map<number, number>();
  for (const place of places) countNode(bytes, place);
  return bytes;
}

/** `leaves` are those after replay, and `damaged` those of them that have been reported. */
export function checkSpace(mounted: Mounted, leaves: Iterable<Branch>, damaged: Branch[], note: Note): void {
  const { fs, master } = mounted;
  const block = fs.reader.imageOffset(mounted.node);
  const leafBytes = bytesPerLeb(leaves);
  const lpt = attempt(note, { code: 'bad-lpt' }, () => readLpt(fs.device, fs.sb, master));
  const committed = checkIndex(mounted, note);
  const indexBytes = committed?.indexBytes ?? new Map<number, number>();
  if (lpt) {
    checkLptArea(mounted, lpt, note);
    if (committed) checkProperties(mounted, lpt, committed, note);
    const totals = totalsOf(lpt.lebs, fs.sb);
    for (const [field, what] of Object.entries(TOTALS) as [keyof LebTotals, string][]) {
      const message = `the master node counts ${master[field]} ${what}, but the LPT has ${totals[field]}`;
      if (master[field] !== totals[field]) note({ code: 'master-totals', message, block });
    }
    const head = lpt.lebs[master.iheadLnum - fs.sb.mainFirst];
    if (head && head.free !== fs.sb.lebSize - master.iheadOffs)
      note({ code: 'bad-head', message: "the index head is not where its LEB's free space starts", block });
  }
  // After a power cut, Linux chooses that LEB anew.
  if (!mounted.wasUnclean && (leafBytes.has(master.gcLnum) || indexBytes.has(master.gcLnum))) {
    const message = `Linux would erase LEB ${master.gcLnum} for garbage collection, although it is in use`;
    note({ code: 'bad-head', message, block });
  }
  checkPagesBeforeMain(mounted, note);
  const reported = new Set(damaged.map(({ lnum }) => lnum));
  for (const lnum of new Set([...leafBytes.keys(), ...indexBytes.keys()])) {
    if (lnum < fs.device.lebCount && !reported.has(lnum))
      checkLeb(mounted, lnum, indexBytes.has(lnum), lpt, note);
  }
}

function failedPage(reader: NodeReader, lnum: number, offs: number): Problem {
  const message = `the page at ${describePlace({ lnum, offs })} has more flipped bits than its ECC corrects`;
  return { code: 'ecc-failed', message, block: reader.imageOffset({ lnum, offs }) };
}

/** After a power cut, the last page that was written in a LEB may be torn. */
function checkPagesBeforeMain({ fs, wasUnclean }: Mounted, note: Note): void {
  for (let lnum = 0; lnum < fs.sb.mainFirst; lnum++) {
    if (!fs.device.isMapped(lnum)) continue;
    const { bytes, failed } = fs.reader.lebWithFailures(lnum);
    const end = wasUnclean ? lengthWithoutFill(bytes, ERASED) - fs.sb.minIoSize : Infinity;
    for (const offs of failed) if (offs < end) note(failedPage(fs.reader, lnum, offs));
  }
}

function checkProperties({ fs }: Mounted, lpt: Lpt, { indexBytes, leafBytes }: IndexUse, note: Note): void {
  const { lebSize, mainFirst } = fs.sb;
  for (const [leb, { free, dirty, isIndex }] of lpt.lebs.entries()) {
    const lnum = mainFirst + leb;
    const used = (indexBytes.get(lnum) ?? 0) + (leafBytes.get(lnum) ?? 0);
    const stated = lebSize - free - dirty;
    let message: string | undefined;
    if (used !== stated)
      message = `the LPT counts ${stated} bytes in use in LEB ${lnum}, but the index leads to ${used}`;
    else if ((isIndex ? leafBytes : indexBytes).has(lnum))
      message = `the LPT is wrong about whether LEB ${lnum} holds the index`;
    if (message) note({ code: 'lpt-mismatch', message, block: fs.reader.imageOffset({ lnum, offs: 0 }) });
  }
}

/** Garbage collection stops at anything in a LEB that is not a node of its kind, obsolete or not. */
function checkLeb(mounted: Mounted, lnum: number, isIndex: boolean, lpt: Lpt | undefined, note: Note): void {
  const { fs, master, journal, wasUnclean } = mounted;
  const { lebSize, mainFirst, minIoSize } = fs.sb;
  const report = (code: string, offs: number, message: string): void =>
    note({ code, message, block: fs.reader.imageOffset({ lnum, offs }) });
  // Replay has checked a bud from its start on, and a commit that was cut short has written beyond the index head.
  const bud = journal.buds.find((bud) => bud.lnum === lnum);
  const isHead = lnum === master.iheadLnum;
  const length = bud?.start ?? (isHead && wasUnclean ? Math.min(master.iheadOffs, lebSize) : lebSize);
  const { bytes, failed } = fs.reader.lebWithFailures(lnum, length);
  for (const offs of failed) note(failedPage(fs.reader, lnum, offs));
  const { nodes, end, fault } = scanLeb(bytes, lnum, 0, minIoSize);
  if (fault) {
    report('garbage', end, `Linux cannot scan past ${describePlace({ lnum, offs: end })}: ${fault.reason}`);
    return;
  }
  const stray = nodes.find(({ type }) => (type === NODE_TYPE.index) !== isIndex);
  if (stray) report('garbage', stray.offs, `LEB ${lnum} holds both index nodes and others`);

  // Commits fill the gaps in other index LEBs without telling the LPT where they end.
  if (!lpt || (isIndex && !isHead) || bud?.start === 0) return;
  const stated = lebSize - lpt.lebs[lnum - mainFirst].free;
  if (stated !== end)
    report(
      'lpt-mismatch',
      0,
      `the LPT says that the free space of LEB ${lnum} starts at ${stated}, but it starts at ${end}`,
    );
}
