import { describe, expect, it } from 'vitest';
import { SUPERBLOCK_FLAG } from '../../../src/formats/ubifs/layout.js';
import { defaultLptArea } from '../../../src/formats/ubifs/lpt/geometry.js';
import { readLpt } from '../../../src/formats/ubifs/lpt/read.js';
import { miscountedLptLebs } from '../../../src/formats/ubifs/lpt/tree.js';
import { commitLpt, releaseLptLebs, writeFreshLpt } from '../../../src/formats/ubifs/lpt/write.js';
import { completeSuperblock } from '../../../src/formats/ubifs/structures/superblock.js';
import { NodeWriter } from '../../../src/formats/ubifs/write/node-writer.js';
import { Medium } from '../../../src/mtd/store/medium.js';
import { Overlay } from '../../../src/mtd/store/overlay.js';
import { BareLebs } from '../../../src/mtd/ubi/bare-lebs.js';

const lebSize = 15360;

function fresh(lebCnt, maxLebCnt, minIoSize = 512) {
  const volume = { lebSize, minIoSize, maxLebCnt, lsaveCnt: 256 };
  const { lptLebs, bigLpt } = defaultLptArea(volume, 6);
  const flags = bigLpt ? SUPERBLOCK_FLAG.bigLpt : 0;
  const sb = completeSuperblock({ ...volume, lebCnt, logLebs: 2, orphLebs: 1, lptLebs, flags });
  const device = new BareLebs(new Medium(new Overlay()), {
    lebSize,
    writeSize: minIoSize,
    lebCount: lebCnt,
  });
  return { sb, device, lpt: writeFreshLpt(device, sb, [{ free: 0, dirty: 8, isIndex: true }]) };
}

describe("UBIFS's LPT", () => {
  it.each([
    ['small', 1500, 8],
    ['small', 100, 512],
    ['big', 4000, 512],
  ])(
    'in the %s model with %i LEBs keeps the old tree whole, and room for Linux',
    (model, lebCnt, minIoSize) => {
      let { sb, device, lpt } = fresh(lebCnt, lebCnt, minIoSize);
      expect(lpt.geometry.bigLpt).toBe(model === 'big');
      const heads = new Set();
      const stored = ({ pointers }) => JSON.stringify(readLpt(device, sb, pointers));
      for (let commit = 1; commit <= 70; commit++) {
        const lebs = [...lpt.lebs];
        for (let change = 0; change < (commit % 5) * 25; change++)
          lebs[(commit * 7919 + change * 613) % lebs.length] = {
            free: 512,
            dirty: 8 * commit,
            isIndex: false,
          };
        const before = stored(lpt);
        // Some commits first lose power before their master node.
        if (commit % 4 === 0) {
          commitLpt(
            device,
            lpt,
            lebs.map((leb, at) => (at < 9 ? lpt.lebs[0] : leb)),
          );
          new NodeWriter(device, sb, 0).prepareAppend(lpt.pointers.nheadLnum, lpt.pointers.nheadOffs);
        }
        const next = commitLpt(device, lpt, lebs);
        expect(stored(lpt) === before).toBe(true);
        releaseLptLebs(device, next);

        lpt = readLpt(device, sb, next.pointers);
        expect(JSON.stringify(lpt.lebs) === JSON.stringify(lebs)).toBe(true);
        expect(miscountedLptLebs(lpt)).toEqual([]);
        const emptyLebs = lpt.ltab.filter(({ free }) => free === lebSize).length;
        expect((emptyLebs + 1) * lebSize - lpt.pointers.nheadOffs).toBeGreaterThanOrEqual(
          lpt.geometry.treeSize,
        );
        heads.add(lpt.pointers.nheadLnum);
      }
      expect(heads.size).toBe(sb.lptLebs);
    },
  );

  it('takes the LEBs that a volume has gained as empty, and can store them', () => {
    const { sb, device, lpt } = fresh(30, 1000);
    const grown = completeSuperblock({ ...sb, lebCnt: 1000 });
    const old = readLpt(device, grown, lpt.pointers);
    expect(old.lebs.filter(({ free }) => free === lebSize)).toHaveLength(grown.mainLebs - 1);
    const lebs = [...old.lebs.slice(0, -1), { free: 0, dirty: 16, isIndex: false }];
    expect(readLpt(device, grown, commitLpt(device, old, lebs).pointers).lebs).toEqual(lebs);
  });

  it('leaves room for the tree that Linux writes once the volume has grown', () => {
    let { sb, device, lpt } = fresh(400, 1500);
    const { treeSize } = fresh(1500, 1500).lpt.geometry;
    for (let commit = 1; commit <= 130; commit++) {
      lpt = commitLpt(device, lpt, lpt.lebs);
      releaseLptLebs(device, lpt);
      const emptyLebs = lpt.ltab.filter(({ free }) => free === lebSize).length;
      expect((emptyLebs + 1) * sb.lebSize - lpt.pointers.nheadOffs).toBeGreaterThanOrEqual(treeSize);
    }
  });

  it('names a damaged node', () => {
    const { sb, device, lpt } = fresh(30, 30);
    const bytes = device.read(sb.lptFirst, 0, 512);
    bytes[4] ^= 1;
    device.change(sb.lptFirst, bytes);
    expect(() => readLpt(device, sb, lpt.pointers)).toThrow("the LPT's pnode at LEB 5:0 fails its checksum");
  });
});
