// Checks the LPT's own LEBs against its ltab.
import { ERASED, isFilled } from '../../../base/bytes.js';
import type { Note } from '../../shared/problem.js';
import { scanLptLeb } from '../lpt/nodes.js';
import { type Lpt, miscountedLptLebs } from '../lpt/tree.js';
import type { Mounted } from '../read/mount.js';

export function checkLptArea({ fs, wasUnclean }: Mounted, lpt: Lpt, note: Note): void {
  const { device, reader, sb } = fs;
  const report = (lnum: number, message: string): void =>
    note({ code: 'bad-lpt', message, block: reader.imageOffset({ lnum, offs: 0 }) });
  for (const lnum of miscountedLptLebs(lpt))
    report(lnum, `the LPT's ltab records the wrong dirty space for LEB ${lnum}`);
  for (const [index, { free }] of lpt.ltab.entries()) {
    // Linux unmaps such a LEB at mount.
    if (free === sb.lebSize) continue;
    const lnum = sb.lptFirst + index;
    const stated = sb.lebSize - free;
    const mayHoldUnfinishedCommit = wasUnclean && lnum === lpt.pointers.nheadLnum;
    const leb = device.read(lnum, 0, mayHoldUnfinishedCommit ? stated : sb.lebSize);
    if (scanLptLeb(lpt.geometry, leb).end !== stated || !isFilled(leb, ERASED, stated))
      report(
        lnum,
        `the valid nodes in LEB ${lnum} of the LPT do not end where its ltab says that the free space starts`,
      );
  }
  const lebCount = device.mayBeLarger ? sb.maxLebCnt : sb.lebCnt;
  const outside = lpt.lsave.find((lnum) => lnum < sb.mainFirst || lnum >= lebCount);
  if (outside !== undefined)
    report(
      lpt.pointers.lsaveLnum,
      `the lsave table lists LEB ${outside}, which is outside the main area, so Linux mounts only for reading`,
    );
}
