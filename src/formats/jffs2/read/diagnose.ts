// Tells a write that a power cut stopped (a torn write) from corruption, and works out what a damaged node was.
//
// Flash is programmed in order, so a torn node is right up to some byte, has only some of that byte's bits cleared, and
// is erased from there on. For a header or a node's fixed part, we compute the checksum that it should have had and
// compare. Data that ends in a run of erased bytes is taken for torn. If that run is very short, the checksum tells
// what those bytes should have been, which settles it. A mismatch that one flipped bit explains is corruption, but
// undoing the flip in a copy shows which file the node belonged to.
import { copyOf, type Endian, ERASED, isFilled, lengthWithoutFill } from '../../../base/bytes.js';
import { bitCount } from '../../../base/numbers.js';
import { crc32, findFlippedBit, findTailDifference } from '../../../codecs/checksums/crc32.js';
import { readU32, writeU32 } from '../../../codecs/structs/struct.js';
import { BODY, HEADER, MAGIC, NODE_TYPE, OOB_MARKER } from '../layout.js';
import {
  type BodyKind,
  type Checked,
  checkedBody,
  checkedPayload,
  decodeHeader,
  hasBody,
  kindOf,
  parseLogNode,
} from '../structures/decode.js';
import type { Damage, LogNode } from '../structures/nodes.js';

const CRC_SIZE = HEADER.fields.headerCrc.size;
const SIGNATURE_SIZE = HEADER.offsetOf('totlen');
/** How many bits of magic and type may be wrong in what still counts as a node's start. */
const SIGNATURE_TOLERANCE = 2;

function signatures(endian: Endian): Uint8Array[] {
  const encode = (type: number): Uint8Array => OOB_MARKER.encode(endian, { magic: MAGIC, type });
  return Object.values(NODE_TYPE).map((type) => encode(type).subarray(0, SIGNATURE_SIZE));
}
const SIGNATURES = { little: signatures('little'), big: signatures('big') };

/** Whether programming `intended` could have stopped at `found`: right up to some byte, erased after it. */
function isPrefixOf(found: Uint8Array, intended: Uint8Array): boolean {
  const stop = intended.findIndex((byte, index) => found[index] !== byte);
  if (stop < 0) return true;
  return (intended[stop] & ~found[stop]) === 0 && isFilled(found.subarray(stop + 1), ERASED);
}

function isTornHeader(bytes: Uint8Array, endian: Endian): boolean {
  const written = lengthWithoutFill(bytes, ERASED);
  if (written === 0 || written > HEADER.size) return false;
  const header = new Uint8Array(HEADER.size).fill(ERASED);
  header.set(bytes.subarray(0, written));
  if (written <= SIGNATURE_SIZE) return SIGNATURES[endian].some((start) => isPrefixOf(header, start));
  const intended = copyOf(header);
  HEADER.write(intended, endian, { headerCrc: crc32(header.subarray(0, HEADER.offsetOf('headerCrc'))) });
  return HEADER.get('magic', header, endian) === MAGIC && isPrefixOf(header, intended);
}

/** Whether `bytes` begin like a node, even a torn or slightly damaged one. */
export function resemblesNode(bytes: Uint8Array, endian: Endian): boolean {
  if (bytes.length < SIGNATURE_SIZE) return false;
  const word = readU32(bytes, 0, endian);
  const near = (start: Uint8Array): boolean =>
    bitCount(word ^ readU32(start, 0, endian)) <= SIGNATURE_TOLERANCE;
  return SIGNATURES[endian].some(near) || isTornHeader(bytes.subarray(0, 2 * HEADER.size), endian);
}

function hasFlippedCrc({ bytes, stored }: Checked): boolean {
  return bitCount(crc32(bytes) ^ stored) === 1;
}

/** Flips back, in place, the one bit that explains the mismatch. */
function mendFlip(checked: Checked): boolean {
  const bit = findFlippedBit(checked.bytes, checked.stored);
  if (bit !== undefined) checked.bytes[bit >> 3] ^= 1 << (bit & 7);
  return bit !== undefined || hasFlippedCrc(checked);
}

function isTornPayload({ bytes, stored }: Checked): boolean {
  const written = lengthWithoutFill(bytes, ERASED);
  // The last byte that is not erased may itself be only partly programmed.
  const unknown = bytes.length - written + 1;
  if (written === 0 || unknown > CRC_SIZE) return true;
  const difference = findTailDifference(bytes, stored, unknown);
  return difference !== undefined && (difference[0] & ~bytes[written - 1]) === 0;
}

function isTornBody(kind: BodyKind, bytes: Uint8Array, endian: Endian): boolean {
  const crcAt = BODY[kind].struct.fields.nodeCrc.offset;
  const intended = copyOf(bytes.subarray(0, crcAt + CRC_SIZE));
  writeU32(intended, crcAt, endian, crc32(checkedBody(kind, bytes, endian).bytes));
  return isPrefixOf(bytes, intended);
}

function guessNode(bytes: Uint8Array, offset: number, endian: Endian): LogNode | undefined {
  const kind = bytes.length >= HEADER.size ? kindOf(HEADER.get('type', bytes, endian)) : 'unknown';
  if (!hasBody(kind) || kind === 'summary' || bytes.length < BODY[kind].struct.size) return undefined;
  return parseLogNode(kind, bytes, offset, endian);
}

/** Fills in `torn`, `flipped` and `suspect`. `found` holds the damaged bytes; `isLast` if only erased ones follow. */
export function diagnose(damage: Damage, found: Uint8Array, isLast: boolean, endian: Endian): void {
  const bytes = copyOf(found);
  const kind = damage.type === undefined ? 'unknown' : kindOf(damage.type);
  if (damage.problem === 'garbage') {
    damage.torn = isTornHeader(found, endian);
    if (bytes.length >= HEADER.size) {
      const stored = HEADER.get('headerCrc', bytes, endian);
      damage.flipped = mendFlip({ bytes: bytes.subarray(0, HEADER.offsetOf('headerCrc')), stored });
    }
    if (damage.flipped || resemblesNode(bytes, endian) || decodeHeader(bytes, 0, endian)) {
      damage.suspect = guessNode(bytes, damage.offset, endian);
    }
  } else if (damage.problem === 'node-crc' && hasBody(kind)) {
    damage.torn = isTornBody(kind, found, endian);
    damage.flipped = mendFlip(checkedBody(kind, bytes, endian));
    if (damage.flipped || !damage.torn) damage.suspect = guessNode(bytes, damage.offset, endian);
  } else if (damage.problem === 'data-crc' && hasBody(kind)) {
    const payload = checkedPayload(kind, bytes, endian) as Checked;
    damage.torn = isTornPayload(payload);
    damage.flipped = mendFlip(payload);
    damage.suspect = guessNode(bytes, damage.offset, endian);
    // A flip in the stored checksum itself leaves the data as it was written.
    if (damage.flipped && hasFlippedCrc(payload)) damage.torn &&= isFilled(payload.bytes, ERASED);
  }
  // One bit that is not cleared fits both explanations. It is a power cut only if nothing was written after it.
  if (damage.torn && damage.flipped) damage.torn = isLast && isPrefixOf(found, bytes);
  if (damage.torn) damage.flipped = false;
}
