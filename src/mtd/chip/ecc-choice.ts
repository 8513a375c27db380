// The option `ecc`: the name of a known scheme, or the description of a page as an object or as JSON text.
import { FlashfsError } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import { type LayoutJson, layoutFromJson, layoutToJson } from './description/json.js';
import { rangesOfBytes } from './description/ranges.js';
import {
  codeOffsets,
  freeOffsets,
  freeOobOffset,
  markOffsets,
  type PageLayout,
  type PageShape,
  SMALL_PAGE,
} from './page-layout.js';
import { isSchemeName, knownSchemes, schemeIfFits, schemeNamed } from './schemes/table.js';

/** The sizes are all that a description must have. */
export type PageJson = PageShape & Partial<LayoutJson>;
export type EccChoice = string | PageJson;

const USUAL_PAGE: PageShape = { pageSize: 2048, oobSize: 64 };
const DATA_PER_OOB_BYTE = USUAL_PAGE.pageSize / USUAL_PAGE.oobSize;
const SMALL_PAGE_OOB = SMALL_PAGE / DATA_PER_OOB_BYTE;
/** The schemes that `--data-ecc` names too. */
export const SIMPLE_SCHEMES: readonly string[] = ['none', 'hamming', 'smartmedia'];

const usage = (message: string): FlashfsError => new FlashfsError('usage', message);
const isJsonText = (text: string): boolean => text.trimStart().startsWith('{');

export const isSchemeOrJson = (text: string): boolean => isSchemeName(text) || isJsonText(text);

/** The checked description in a JSON text, which may also be all that `info --json` prints. `name` is safe to print. */
export function pageJsonIn(text: string, name: string): PageJson {
  let value: { nand?: { layout?: unknown }; layout?: unknown } | null;
  try {
    value = JSON.parse(text);
  } catch (error) {
    const lineAt = (_: string, position: string): string =>
      ` on line ${text.slice(0, Number(position)).split('\n').length}`;
    const reason = (error as Error).message.replace(/ at position (\d+).*/s, lineAt).replace(/\n+/g, ' ');
    throw usage(`${name}: this is not JSON (${escapeControls(reason)})`);
  }
  return layoutToJson(layoutFromJson(value?.nand?.layout ?? value?.layout ?? value, name));
}

/** The page that a choice describes in full. Undefined for a scheme's name, which suits many sizes. */
export function describedLayout(choice: EccChoice, flag = '--ecc'): PageLayout | undefined {
  if (typeof choice !== 'string') return layoutFromJson(choice, flag);
  if (isJsonText(choice)) return layoutFromJson(pageJsonIn(choice, flag), flag);
  // This refuses an unknown name.
  schemeIfFits(choice, USUAL_PAGE);
  return undefined;
}

/** The layout for these pages. Sizes that are left out are those of a description, or else the usual ones. */
export function chosenLayout(choice: EccChoice, given: Partial<PageShape>): PageLayout {
  const described = describedLayout(choice);
  if (!described) {
    const pageSize = given.pageSize ?? (given.oobSize === SMALL_PAGE_OOB ? SMALL_PAGE : USUAL_PAGE.pageSize);
    const oobSize = given.oobSize ?? Math.ceil(pageSize / DATA_PER_OOB_BYTE);
    return schemeNamed(choice as string, { pageSize, oobSize });
  }
  const { pageSize = described.pageSize, oobSize = described.oobSize } = given;
  if (pageSize === described.pageSize && oobSize === described.oobSize) return described;
  const own = `${described.pageSize}+${described.oobSize}`;
  throw usage(`the description is of pages of ${own} bytes, and these have ${pageSize}+${oobSize}`);
}

/** As `chosenLayout`, but refuses a code that we cannot compute. */
export function layoutToWrite(choice: EccChoice, given: Partial<PageShape>): PageLayout {
  const layout = chosenLayout(choice, given);
  if (!layout.foreignOob) return layout;
  throw new FlashfsError(
    'unsupported',
    `flashfs cannot compute the ECC of ${layout.scheme ?? 'these pages'}; ` +
      'make an image without OOB, and let the driver or the chip add the ECC',
  );
}

/**
 * The OOB bytes that a file system may have used, in order. Where a layout does not list them, they are Linux's, unless
 * the page shows that Linux did not arrange it: image tools put tags over the bad-block mark, and YAFFS1 moves the codes.
 */
export function usedOffsets(layout: PageLayout): number[] {
  const { pageSize, oobSize, free, badMark, ecc } = layout;
  const codes = codeOffsets(ecc);
  const hasMovedCodes = pageSize <= SMALL_PAGE && codes.some((offset) => offset >= freeOobOffset(pageSize));
  if (free || (badMark !== undefined && !hasMovedCodes)) return freeOffsets(layout);
  const taken = new Set([...codes, ...markOffsets(layout)]);
  return Array.from({ length: oobSize }, (_, offset) => offset).filter((offset) => !taken.has(offset));
}

export function pageJsonOf(layout: PageLayout): LayoutJson {
  return layoutToJson({ ...layout, free: rangesOfBytes(usedOffsets(layout)) });
}

/** The known scheme with the same data and codes. Otherwise `custom`, or `unknown` for a code that was not found. */
export function schemeNameOf(layout: PageLayout): string {
  if (layout.scheme) return layout.scheme;
  if (!layout.ecc && layout.foreignOob) return 'unknown';
  if (!layout.ecc) return layout.data ? 'custom' : 'none';
  const essence = (each: PageLayout): string =>
    JSON.stringify({ ...layoutToJson(each), free: undefined, badMark: undefined });
  const wanted = essence(layout);
  const schemes =
    layout.ecc.engine === 'hamming'
      ? SIMPLE_SCHEMES.flatMap((name) => schemeIfFits(name, layout) ?? [])
      : knownSchemes(layout);
  return schemes.find((scheme) => essence(scheme) === wanted)?.scheme ?? 'custom';
}

/** The value of `--ecc` that gives this layout. Undefined if `--data-ecc` can say all that there is to it. */
export function eccOptionOf(layout: PageLayout): string | undefined {
  const { scheme, data, swap, free, ecc, foreignOob } = layout;
  const isSimple = !data && !swap && (ecc?.engine ?? 'hamming') === 'hamming';
  if (foreignOob && !ecc) return undefined;
  if (isSimple && (!free || SIMPLE_SCHEMES.includes(scheme ?? ''))) return undefined;
  const json = JSON.stringify(pageJsonOf(layout));
  const named = scheme && isSchemeName(scheme) ? schemeIfFits(scheme, layout) : undefined;
  return named && JSON.stringify(pageJsonOf(named)) === json ? scheme : json;
}
