// The second step of attaching: which PEB holds each LEB.
import { sameBytes } from '../../../base/bytes.js';
import type { ReportUbi } from '../finding.js';
import { ubiCrc } from '../headers.js';
import type { PebIo } from '../peb-io.js';
import type { LebPeb, Peb } from './scan.js';

/** The live PEBs, by volume ID and LEB number. */
export class LebMap {
  private readonly volumes = new Map<number, Map<number, LebPeb>>();

  volumeIds(): number[] {
    return [...this.volumes.keys()];
  }

  of(volumeId: number): Map<number, LebPeb> {
    const lebs = this.volumes.get(volumeId) ?? new Map<number, LebPeb>();
    this.volumes.set(volumeId, lebs);
    return lebs;
  }
}

/** Whether the data has the CRC that the VID header of a copy, or of a static volume, states. */
export function hasStatedData(io: PebIo, { block, vid }: LebPeb): boolean {
  return ubiCrc(io.data('peek', block, 0, vid.dataSize)) === vid.dataCrc;
}

/**
 * The newest PEB wins, unless it is a copy that a power cut left unfinished. Like Linux, we check only a copy that has
 * an older rival: once that is erased, the copy was whole, and any damage is for the volume's user to find.
 */
function chooseAmong(io: PebIo, rivals: LebPeb[], report: ReportUbi): LebPeb {
  rivals.sort((a, b) => b.vid.sqnum - a.vid.sqnum);
  let first = 0;
  while (first < rivals.length - 1 && rivals[first].vid.copyFlag && !hasStatedData(io, rivals[first])) {
    rivals[first++].state = 'torn';
  }
  const [winner, ...losers] = rivals.slice(first);
  const dataOf = ({ block }: Peb): Uint8Array => io.data('read', block, 0, io.lebSize);
  for (const loser of losers) {
    loser.state = 'stale';
    const { volumeId, lnum, sqnum } = loser.vid;
    if (sqnum !== winner.vid.sqnum) continue;
    const areSame = sameBytes(dataOf(winner), dataOf(loser));
    report({
      code: 'ubi-duplicate-leb',
      severity: 'error',
      message:
        `PEBs ${winner.block} and ${loser.block} hold LEB ${lnum} of volume ${volumeId} with the same sequence ` +
        'number, so Linux would refuse to attach',
      offset: io.imageOffset(loser.block),
      advice: areSame ? undefined : 'if these are two UBI images, choose one with --offset and --length',
    });
  }
  return winner;
}

export function mapLebs(io: PebIo, pebs: readonly Peb[], report: ReportUbi): LebMap {
  const rivalsByLeb = new Map<string, LebPeb[]>();
  for (const peb of pebs) {
    if (peb.state !== 'live' || !peb.vid) continue;
    const key = `${peb.vid.volumeId}:${peb.vid.lnum}`;
    const rivals = rivalsByLeb.get(key) ?? [];
    rivals.push(peb as LebPeb);
    rivalsByLeb.set(key, rivals);
  }
  const map = new LebMap();
  for (const rivals of rivalsByLeb.values()) {
    const winner = chooseAmong(io, rivals, report);
    map.of(winner.vid.volumeId).set(winner.vid.lnum, winner);
  }
  return map;
}
