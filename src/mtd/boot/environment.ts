// Finds the copies of U-Boot's environment. A copy is a CRC, perhaps a flag, a list of `name=value` strings that an
// empty string ends, and padding. It has no magic, and its size is compiled into the boot loader and stored nowhere.
//
// So the CRC is both the proof and the measure: we run it over the bytes after the header, and the length at which it
// equals the stored one is the size. The default environment inside a boot loader has no CRC, and so is not found.
import { type Endian, ERASED, indexOfBytes, isFilled, skipFill } from '../../base/bytes.js';
import { type ByteString, fromBytes, toBytes } from '../../base/names.js';
import { alignDown, alignUp, KIB, MIB, type Range } from '../../base/numbers.js';
import { prefixesWithCrc } from '../../codecs/checksums/crc32.js';
import type { ByteSource } from '../store/source.js';
import type { BootFinding } from './boot-finding.js';
import { ENV_HEADER, REDUNDANT_ENV_HEADER } from './layout.js';
import { wholeOf } from './scan.js';

export interface EnvironmentCopy {
  kind: 'uboot-env';
  offset: number;
  /** With the header. If the CRC is bad, this is only as far as the variables go. */
  size: number;
  /** The byte order of the CRC. Undefined if the CRC is bad. */
  endian?: Endian;
  /** Only a copy of a redundant environment has one. */
  flag?: number;
}

export const MAX_ENVIRONMENT_SIZE: number = 2 * MIB;
/** The search looks at offsets that are multiples of this. Sectors and the usual firmware headers all are. */
const SEARCH_STEP = 32;
const SEARCH_WINDOW = 4 * MIB;
/** Without variables, or without a good CRC, there is less proof. Such a copy must start where a sector could. */
const SECTOR = KIB;
/**
 * Each size that is tried is a chance for a bad CRC to match by accident. So a size must be a multiple of `ROUND_SIZE`,
 * or end with the source, or be at most `MAX_ODD_SIZE` with nothing but padding after the variables.
 */
const ROUND_SIZE = 256;
const MAX_ODD_SIZE = 128 * KIB;
/** After this many full CRC passes in vain, a search tries only sizes that end within the padding. It stays linear. */
const MAX_FAILED_PASSES = 64;
const MAX_FIRST_NAME = 128;
/** Padding of this length tells a damaged copy from strings inside a program. */
const MIN_PADDING = 64;
/** So many bytes of text, running on into a header, show that it is none. */
const TEXT_BEFORE = 8;

const EQUALS = '='.charCodeAt(0);
const LIST_END = new Uint8Array(2);
const HEADER_SIZES = [ENV_HEADER.size, REDUNDANT_ENV_HEADER.size];

const isNameByte = (byte: number): boolean => byte > 0x20 && byte < 0x7f && byte !== EQUALS;
/** Also the controls from bell to carriage return, and escape, which boot menus use. */
const isTextByte = (byte: number): boolean =>
  (byte >= 0x20 && byte < ERASED) || (byte >= 0x07 && byte <= 0x0d) || byte === 0x1b;

export const isVariableName = (name: ByteString): boolean =>
  name.length > 0 && name.length <= MAX_FIRST_NAME && toBytes(name).every(isNameByte);

export const headerSizeOf = ({ flag }: EnvironmentCopy): number =>
  flag === undefined ? ENV_HEADER.size : REDUNDANT_ENV_HEADER.size;

function startsWithName(bytes: Uint8Array, start: number): boolean {
  let at = start;
  while (at < start + MAX_FIRST_NAME && isNameByte(bytes[at])) at++;
  return at > start && bytes[at] === EQUALS;
}

/** Where the first variable is. `mkenvimage` turns a blank first line into an empty string, which U-Boot passes over. */
export function listStart(bytes: Uint8Array, header: number): number {
  return bytes[header] === 0 && startsWithName(bytes, header + 1) ? header + 1 : header;
}

function startsWithEmptyList(bytes: Uint8Array, header: number): boolean {
  const hasCrc = !isFilled(bytes, 0, 0, ENV_HEADER.size) && !isFilled(bytes, ERASED, 0, ENV_HEADER.size);
  const padding = bytes.subarray(header + LIST_END.length, MIN_PADDING);
  return hasCrc && bytes[header] === 0 && (isFilled(padding, 0) || isFilled(padding, ERASED));
}

/** Where the strings of text from `start` on end: at an empty string, or at a byte that is no text. */
function textEnd(bytes: Uint8Array, start: number): number {
  let at = start;
  while (isTextByte(bytes[at]) || (bytes[at] === 0 && at > start && bytes[at - 1] !== 0)) at++;
  return at;
}

/** The offset after the empty string that ends the list; undefined if there is none. */
export function listEnd(bytes: Uint8Array, start: number): number | undefined {
  if (bytes[start] === 0) return start + 1;
  const at = indexOfBytes(bytes, LIST_END, start);
  return at < 0 ? undefined : at + LIST_END.length;
}

/** The padding may differ from its first byte, which some tools write as a further zero. */
const paddingEnd = (bytes: Uint8Array, start: number): number =>
  start + 1 < bytes.length ? skipFill(bytes, bytes[start + 1], start + 1) : bytes.length;

type Measured = Pick<EnvironmentCopy, 'size' | 'endian' | 'flag'>;

const flagOf = (bytes: Uint8Array, header: number): number | undefined =>
  header === ENV_HEADER.size ? undefined : REDUNDANT_ENV_HEADER.get('flag', bytes, 'little');

function measure(bytes: Uint8Array, header: number, isThorough: boolean): Measured | undefined {
  const start = listStart(bytes, header);
  const variablesEnd = isThorough ? listEnd(bytes, start) : textEnd(bytes, start) + 1;
  if (variablesEnd === undefined) return undefined;
  const padded = paddingEnd(bytes, variablesEnd);
  const little = ENV_HEADER.get('crc', bytes, 'little');
  const big = ENV_HEADER.get('crc', bytes, 'big');
  const covered = bytes.subarray(header, isThorough ? bytes.length : padded);
  for (const { length, crc } of prefixesWithCrc(covered, little, big)) {
    const size = header + length;
    const isLikely =
      size % ROUND_SIZE === 0 || size === bytes.length || size <= Math.min(padded, MAX_ODD_SIZE);
    if (size >= variablesEnd && isLikely)
      return { size, endian: crc === little ? 'little' : 'big', flag: flagOf(bytes, header) };
  }
  return undefined;
}

/** Whether the supposed header lies in the middle of a list of strings, such as a boot loader's default environment. */
function isInsideText(source: ByteSource, offset: number): boolean {
  if (offset < TEXT_BEFORE) return false;
  const text = fromBytes(source.read(offset - TEXT_BEFORE, TEXT_BEFORE + ENV_HEADER.size));
  return /^[ -~\0]*$/.test(text) && !text.includes('\0\0');
}

/** A list of variables and its padding, behind a header that is not itself the start of a text. */
function measureDamaged(bytes: Uint8Array): Measured | undefined {
  const header = HEADER_SIZES.find((size) => startsWithName(bytes, size));
  if (header === undefined || startsWithName(bytes, 0)) return undefined;
  const end = textEnd(bytes, header);
  const strings = fromBytes(bytes, header, end).split('\0').slice(0, -1);
  const variables = strings.filter((string) => /^[\w.#-]+=/.test(string));
  // The damage may have hit a name, or left a byte that is no text. A variable of U-Boot's own then vouches for it.
  const hasKnownName = variables.some((text) => /^(boot(cmd|args|delay)|baudrate|ethaddr)=/.test(text));
  const isWhole = variables.length > 0 && variables.length === strings.length && bytes[end] === 0;
  const isPadded = isWhole && paddingEnd(bytes, end + 1) >= Math.min(bytes.length, end + MIN_PADDING);
  const isText = bytes.subarray(0, ENV_HEADER.size).every((byte) => byte === 0 || isNameByte(byte));
  if (isText ? !(isPadded && hasKnownName) : !(isPadded || hasKnownName)) return undefined;
  return { size: isWhole ? end + 1 : end, flag: flagOf(bytes, header) };
}

function measureSound(bytes: Uint8Array, isThorough: boolean): Measured | undefined {
  for (const header of HEADER_SIZES) {
    const hasList = startsWithName(bytes, listStart(bytes, header)) || startsWithEmptyList(bytes, header);
    const measured = hasList ? measure(bytes, header, isThorough) : undefined;
    if (measured) return measured;
  }
  return undefined;
}

/** The copy that starts here, if any, sound or not. */
export function recognizeEnvironment(source: ByteSource, offset: number): EnvironmentCopy | undefined {
  const head = source.read(offset, 2 * MAX_FIRST_NAME);
  if (!HEADER_SIZES.some((size) => startsWithName(head, size) || startsWithEmptyList(head, size)))
    return undefined;
  const bytes = source.read(offset, MAX_ENVIRONMENT_SIZE);
  const measured =
    measureSound(bytes, true) ?? (isInsideText(source, offset) ? undefined : measureDamaged(bytes));
  return measured && { kind: 'uboot-env', offset, ...measured };
}

/** Every copy that starts in `span`, in order, sound or not. */
export function* findEnvironments(
  source: ByteSource,
  span: Range = wholeOf(source),
): Generator<EnvironmentCopy> {
  let failedPasses = 0;
  let offset = span.start;
  while (offset < span.end) {
    const windowStart = offset;
    const windowEnd = Math.min(span.end, windowStart + SEARCH_WINDOW);
    const window = source.read(windowStart, windowEnd - windowStart + MAX_ENVIRONMENT_SIZE);
    for (
      let next = offset;
      offset < windowEnd;
      offset = span.start + alignUp(next - span.start, SEARCH_STEP)
    ) {
      next = offset + 1;
      const at = offset - windowStart;
      const isSectorStart = (offset - span.start) % SECTOR === 0;
      const hasName =
        startsWithName(window, at + REDUNDANT_ENV_HEADER.size) ||
        startsWithName(window, at + ENV_HEADER.size);
      if (!hasName && !isSectorStart) continue;
      const bytes = window.subarray(at, at + MAX_ENVIRONMENT_SIZE);
      if (hasName) {
        const end = textEnd(bytes, REDUNDANT_ENV_HEADER.size);
        // No other copy starts inside this text.
        next = Math.max(next, offset + alignDown(end, SEARCH_STEP));
        const hasWholeVariable = bytes.subarray(REDUNDANT_ENV_HEADER.size, end).includes(0);
        if (!hasWholeVariable && !isSectorStart) continue;
      } else if (!HEADER_SIZES.some((size) => startsWithEmptyList(bytes, size))) continue;

      const sound = measureSound(bytes, hasName && failedPasses < MAX_FAILED_PASSES);
      if (!sound && hasName) failedPasses++;
      const measured =
        sound ?? (isSectorStart && !isInsideText(source, offset) ? measureDamaged(bytes) : undefined);
      if (!measured) continue;
      yield { kind: 'uboot-env', offset, ...measured };
      next = offset + measured.size;
    }
  }
}

export function checkEnvironment({ endian, offset }: EnvironmentCopy): BootFinding[] {
  if (endian) return [];
  const message = 'a U-Boot environment fails its CRC, so U-Boot ignores it';
  return [{ code: 'env-crc', severity: 'error', message, offset }];
}
