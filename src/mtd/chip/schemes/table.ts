// The known schemes, by name. A family is one controller; the rest of a name gives its strength and its variant.
import { FlashfsError } from '../../../base/errors.js';
import { escapeControls } from '../../../base/names.js';
import { layoutOf, type PageDescription, withDataInFront } from '../description/description.js';
import { span } from '../description/ranges.js';
import { codewordProblem } from '../description/validate.js';
import type { PageLayout, PageShape } from '../page-layout.js';
import {
  atmelPmecc,
  broadcom,
  GPMI_LARGE_OOB,
  gpmi,
  gpmiChunkSize,
  gpmiStrength,
  linuxBch,
  linuxHamming,
  noEcc,
  omap,
  onDieBySector,
  onDieUpTo,
  qualcomm,
  qualcommReedSolomon,
  type SectorSize,
} from './controllers.js';

/** A name, taken apart: `atmel-8-1k-masked` has the strength 8 and the variants `1k` and `masked`. */
interface Choice {
  t: number;
  has(variant: string): boolean;
}

export interface SchemeFamily {
  /** How its names begin. */
  prefix: string;
  /** The strengths that the controller has. Absent if the name holds no number. */
  strengths?: readonly number[];
  /** Words that may follow, each after a hyphen, in this order. */
  variants?: readonly string[];
  summary: string;
  /** What has confirmed it: a real driver, data from outside this project, or nothing but reading the source. */
  confirmedBy: 'driver' | 'outside data' | 'source';
  /** What exactly was confirmed. */
  evidence: string;
  describe(shape: PageShape, choice: Choice): PageDescription | undefined;
}

const STRONGEST = 64;
const ANY_STRENGTH = Array.from({ length: STRONGEST }, (_, index) => index + 1);
const EVEN_STRENGTHS = ANY_STRENGTH.filter((t) => t % 2 === 0);
const FROM_SOURCE = { confirmedBy: 'source', evidence: "Read from Linux's driver" } as const;

const sectorOf = ({ has }: Choice): SectorSize => (has('1k') ? 1024 : 512);

function describeGpmi(shape: PageShape, choice: Choice, t?: number): PageDescription | undefined {
  const chunk = choice.has('1k') ? 1024 : gpmiChunkSize(shape);
  const hasMetadataCode = choice.has('meta');
  if (hasMetadataCode && shape.oobSize <= GPMI_LARGE_OOB) return undefined;
  const swapsMark = !choice.has('noswap');
  return gpmi(shape, { t: t ?? gpmiStrength(shape, chunk), chunk, swapsMark, hasMetadataCode });
}

function describeBroadcom(shape: PageShape, choice: Choice): PageDescription | undefined {
  const sector = sectorOf(choice);
  const m = choice.has('m14') || sector === 1024 ? 14 : 13;
  const spare = [16, 27].find((size) => choice.has(`spare${size}`));
  return broadcom(shape, { t: choice.t, m, sector, slice: spare && spare * (sector / 512) });
}

/** Where two names describe the same page, the earlier one is used. */
export const SCHEME_FAMILIES: readonly SchemeFamily[] = [
  {
    prefix: 'none',
    summary: 'No ECC',
    confirmedBy: 'driver',
    evidence: 'Linux mounts such images',
    describe: noEcc,
  },
  {
    prefix: 'hamming',
    summary: "Linux's software Hamming code",
    confirmedBy: 'driver',
    evidence: 'Pages written by Linux',
    describe: (shape) => linuxHamming(shape, false),
  },
  {
    prefix: 'smartmedia',
    summary: 'The same code in SmartMedia byte order',
    ...FROM_SOURCE,
    describe: (shape) => linuxHamming(shape, true),
  },
  {
    prefix: 'bch',
    strengths: ANY_STRENGTH,
    variants: ['1k'],
    summary: "Linux's software BCH",
    confirmedBy: 'driver',
    evidence: 'Pages written by Linux with bch4 and bch8; 1k rests on the source',
    describe: (shape, choice) => linuxBch(shape, choice.t, sectorOf(choice)),
  },
  {
    prefix: 'omap-bch',
    strengths: [4, 8, 16],
    variants: ['sw'],
    summary: 'TI OMAP and AM335x, with the ELM or with correction in software',
    confirmedBy: 'source',
    evidence: "Read from Linux's driver, whose constants match for all but omap-bch4",
    describe: (shape, { t, has }) => (has('sw') && t === 16 ? undefined : omap(shape, t, !has('sw'))),
  },
  {
    prefix: 'atmel-',
    strengths: [2, 4, 8, 12, 24, 32],
    variants: ['1k', 'masked'],
    summary: 'Atmel PMECC',
    confirmedBy: 'source',
    evidence: "Read from Linux's driver; the mask of atmel-8-masked matches one from a real SAMA5D4",
    describe: (shape, choice) =>
      atmelPmecc(shape, { t: choice.t, sector: sectorOf(choice), isMasked: choice.has('masked') }),
  },
  {
    prefix: 'broadcom-bch',
    strengths: ANY_STRENGTH,
    variants: ['1k', 'm14', 'spare16', 'spare27'],
    summary: 'Broadcom; m14 from controller 5.0 on',
    confirmedBy: 'source',
    evidence: "Places from Linux's driver; the code from other people's tools, for strength 4 only",
    describe: describeBroadcom,
  },
  {
    prefix: 'gpmi',
    variants: ['1k', 'noswap', 'nanddump'],
    summary: "i.MX GPMI, at the driver's default strength",
    confirmedBy: 'source',
    evidence: "Places from Linux's driver; the code from other people's tools, for 512-byte chunks only",
    describe: (shape, choice) => describeGpmi(shape, choice),
  },
  {
    prefix: 'gpmi-',
    strengths: EVEN_STRENGTHS,
    variants: ['1k', 'meta', 'noswap', 'nanddump'],
    summary: 'i.MX GPMI, at a given strength; meta where the metadata has a code of its own',
    confirmedBy: 'source',
    evidence: 'As for gpmi',
    describe: (shape, choice) => describeGpmi(shape, choice, choice.t),
  },
  {
    prefix: 'qualcomm-bch',
    strengths: [4, 8],
    variants: ['x16', 'nanddump'],
    summary: 'Qualcomm; x16 for a 16-bit bus',
    confirmedBy: 'outside data',
    evidence: "The test pages of qcom-nandc-pagify; x16 and nanddump order rest on Linux's driver",
    describe: (shape, { t, has }) => qualcomm(shape, t, has('x16') ? 2 : 1),
  },
  {
    prefix: 'qualcomm-rs',
    variants: ['boot', 'x16', 'nanddump'],
    summary: "Qualcomm's Reed-Solomon; boot for partitions that have no free bytes",
    confirmedBy: 'outside data',
    evidence: "The test pages of qcom-nandc-pagify; x16 and nanddump order rest on Linux's driver",
    describe: (shape, { has }) => qualcommReedSolomon(shape, has('boot'), has('x16') ? 2 : 1),
  },
  {
    prefix: 'spi-winbond',
    variants: ['kv'],
    summary: 'On-die ECC of the Winbond W25N01GV and W25M02GV; kv for the W25N02KV',
    ...FROM_SOURCE,
    describe: (shape, { has }) => onDieBySector(shape, span(2, has('kv') ? 14 : 6), 2),
  },
  {
    prefix: 'spi-gigadevice',
    variants: ['half'],
    summary: 'On-die ECC of the GigaDevice GD5FxGQ4xA; half for the xExxG and UFxxG',
    ...FROM_SOURCE,
    describe: (shape, { has }) =>
      has('half') ? onDieUpTo(shape, shape.oobSize / 2, 1) : onDieBySector(shape, span(0, 8), 1),
  },
  {
    prefix: 'spi-micron',
    variants: ['half'],
    summary: 'On-die ECC of the Micron MT29F2G01AAAED; half for other Micron chips, and for Toshiba',
    ...FROM_SOURCE,
    describe: (shape, { has }) =>
      has('half') ? onDieUpTo(shape, shape.oobSize / 2, 2) : onDieBySector(shape, span(0, 8), 2),
  },
  {
    prefix: 'spi-macronix',
    summary: 'On-die ECC of Macronix chips, which is not shown in the OOB',
    ...FROM_SOURCE,
    describe: (shape) => onDieUpTo(shape, shape.oobSize, 2),
  },
];

/** The form of a family's names, such as `atmel-T[-1k][-masked]`. */
export function namePattern({ prefix, strengths, variants = [] }: SchemeFamily): string {
  return prefix + (strengths ? 'T' : '') + variants.map((variant) => `[-${variant}]`).join('');
}

interface Scheme {
  family: SchemeFamily;
  t?: number;
  variants: readonly string[];
}

function parseName(name: string): Scheme | undefined {
  for (const family of SCHEME_FAMILIES) {
    if (!name.startsWith(family.prefix)) continue;
    const [strength, ...words] = name.slice(family.prefix.length).split('-');
    const t = family.strengths?.find((each) => String(each) === strength);
    const variants = family.variants?.filter((variant) => words.includes(variant)) ?? [];
    const hasStrength = family.strengths ? t !== undefined : strength === '';
    if (hasStrength && variants.length === words.length) return { family, t, variants };
  }
  return undefined;
}

function describeScheme({ family, t, variants }: Scheme, shape: PageShape): PageDescription | undefined {
  const has = (variant: string): boolean => variants.includes(variant);
  const page = family.describe({ pageSize: shape.pageSize, oobSize: shape.oobSize }, { t: t ?? 0, has });
  if (!page || codewordProblem(page)) return undefined;
  const scheme = [family.prefix + (t ?? ''), ...variants].join('-');
  return { ...(has('nanddump') ? withDataInFront(page) : page), scheme };
}

export function isSchemeName(name: string): boolean {
  return parseName(name) !== undefined;
}

/** The layout of a scheme on pages of this shape, or undefined if it does not fit them. An unknown name is an error. */
export function schemeIfFits(name: string, shape: PageShape): PageLayout | undefined {
  const scheme = parseName(name);
  if (!scheme) {
    const known = SCHEME_FAMILIES.map(namePattern).join(', ');
    throw new FlashfsError('usage', `unknown ECC scheme '${escapeControls(name)}'; the schemes are ${known}`);
  }
  const description = describeScheme(scheme, shape);
  return description && layoutOf(description);
}

export function schemeNamed(name: string, shape: PageShape): PageLayout {
  const layout = schemeIfFits(name, shape);
  if (layout) return layout;
  throw new FlashfsError(
    'usage',
    `the ECC scheme ${name} does not fit pages of ${shape.pageSize} bytes with ${shape.oobSize} of OOB`,
  );
}

function subsetsOf(words: readonly string[]): string[][] {
  const sets: string[][] = [[]];
  for (const word of words) sets.push(...sets.map((set) => [...set, word]));
  return sets;
}

/** Listing takes a tenth of a second, and one command asks about the same shape again and again. */
let lastListed: { shape: PageShape; layouts: readonly PageLayout[] } | undefined;

/** Every scheme that fits pages of this shape, each page once. A large OOB has room for several hundred. */
export function knownSchemes(shape: PageShape): readonly PageLayout[] {
  const isListed =
    lastListed?.shape.pageSize === shape.pageSize && lastListed.shape.oobSize === shape.oobSize;
  if (!lastListed || !isListed) lastListed = { shape, layouts: listSchemes(shape) };
  return lastListed.layouts;
}

function listSchemes(shape: PageShape): PageLayout[] {
  const byContent = new Map<string, PageLayout>();
  for (const family of SCHEME_FAMILIES) {
    for (const variants of subsetsOf(family.variants ?? [])) {
      for (const t of family.strengths ?? [undefined]) {
        const description = describeScheme({ family, t, variants }, shape);
        if (!description) continue;
        const content = JSON.stringify({ ...description, scheme: undefined });
        if (!byContent.has(content)) byContent.set(content, layoutOf(description));
      }
    }
  }
  return [...byContent.values()];
}
