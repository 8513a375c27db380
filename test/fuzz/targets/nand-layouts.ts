// The page descriptions of --ecc FILE. One that is accepted must carry a page there and back, and print as itself.
import { readLayoutFile } from '../../../src/engine/nand/layout-file.js';
import { layoutFromJson, layoutToJson } from '../../../src/mtd/chip/description/json.js';
import { PageCodec } from '../../../src/mtd/chip/page-codec.js';
import { freeOffsets } from '../../../src/mtd/chip/page-layout.js';
import { schemeNamed } from '../../../src/mtd/chip/schemes/table.js';
import { IRREGULAR, LARGE } from '../../mtd/nand/rig.js';
import { mustAccept, requireSame, reworded } from './edits.js';

const SCHEMES = ['hamming', 'bch4', 'broadcom-bch4', 'gpmi-6', 'qualcomm-bch4-nanddump', 'spi-winbond'];
const WORDS = [...'+,"{}[]:-', 'bit', '0', '1', '2048', '1e99', 'null', 'lsb', 'erased', '__proto__'];

/** Keeps the text valid JSON, so that the change reaches the rules behind the parser. */
function renumbered(text, random) {
  const { 0: digits, index } = random.pick([...text.matchAll(/\b\d+/g)]);
  const value = Number(digits);
  const other = random.pick([0, value - 1, value + 1, 2 * value, `${8 * value + 3}bit`, random.below(2200)]);
  return text.slice(0, index) + other + text.slice(index + digits.length);
}

function requireUsable(layout, random) {
  const codec = new PageCodec(layout);
  const page = Buffer.alloc(codec.stride, 0xff);
  page.set(random.bytes(layout.pageSize));
  for (const offset of freeOffsets(layout)) page[layout.pageSize + offset] = random.below(256);
  const data = Buffer.from(page.subarray(0, layout.pageSize));
  codec.addCodes(page);
  const read = codec.fromStored(Buffer.from(codec.toStored(page)));
  if (codec.correct(read).state !== 'clean') throw new Error('a page just written is not clean');
  requireSame(read.subarray(0, layout.pageSize), data, 'the data written and read');
  const again = layoutFromJson(layoutToJson(layout), 'printed');
  requireSame(Buffer.from(JSON.stringify(again)), Buffer.from(JSON.stringify(layout)), 'two layouts');
}

export function nandLayouts() {
  const seeds = [IRREGULAR, ...SCHEMES.map((name) => layoutToJson(schemeNamed(name, LARGE)))];
  return (random) => {
    const seed = JSON.stringify(random.pick(seeds), null, 1);
    const input = Buffer.from(
      random.below(3) === 0 ? reworded(seed, WORDS, random) : renumbered(seed, random),
    );
    const run = () => {
      const layout = readLayoutFile([input], 'page.json');
      mustAccept(() => requireUsable(layout, random));
      return 'accepted';
    };
    return { input: () => input, run };
  };
}
