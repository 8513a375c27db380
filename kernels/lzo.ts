// Decodes an LZO1X stream that is wholly in memory. src/codecs/compression/lzo/decoder.ts is the caller, and the layout
// beside that describes the instructions.
//
// It takes only sound streams without LZO-RLE's header, and otherwise gives up without a reason. The caller then asks
// the plain decoder, which names the damage.
import {
  END_MARK_MATCH_LENGTH,
  FAR_HIGH_FLAG,
  FAR_LENGTH_MASK,
  FAR_OPCODE,
  FIRST_RUN_BIAS,
  MATCH_LENGTH_BIAS,
  MAX_MIDDLE_DISTANCE,
  MAX_NEAR_DISTANCE,
  MAX_TRAILING_LITERALS,
  MIDDLE_LENGTH_MASK,
  MIDDLE_OPCODE,
  NEAR_DISTANCE_BITS,
  NEAR_DISTANCE_MASK,
  NEAR_LENGTH_BIAS,
  NEAR_LENGTH_SHIFT,
  NEAR_OPCODE,
  RUN_LENGTH_BIAS,
  RUN_LENGTH_MASK,
  TINY_DISTANCE_BITS,
  TINY_LENGTH,
  TRAILING_LITERAL_BITS,
  VERSION_MARK,
  ZERO_BYTE_LENGTH,
} from './lzo/layout';
import { copyMatch } from './shared/copy';

const FAILED = -1;

let from: usize = 0;
let inputEnd: usize = 0;

// @inline
function readByte(): u32 {
  return load<u8>(from++);
}

// @inline
function readWord(): u32 {
  from += 2;
  return load<u16>(from - 2);
}

// @inline
function readLength(opcode: u32, mask: u32): u32 {
  if (opcode & mask) return opcode & mask;
  let length = mask;
  for (; from < inputEnd && load<u8>(from) === 0; from++) length += ZERO_BYTE_LENGTH;
  return length + readByte();
}

/**
 * Returns the length of the output, or -1. The input may have up to 1 MiB, so that no length overflows. It may read and
 * write a few vectors past both ends, so the memory must reach that far.
 */
export function decode(input: usize, inputLength: usize, output: usize, maxLength: usize): i32 {
  const limit = output + maxLength;
  from = input;
  inputEnd = input + inputLength;
  let to = output;
  // How many literals the last instruction has. They are copied at the top of the loop.
  let literals: u32 = 0;
  if (<u32>load<u8>(from) === VERSION_MARK) return FAILED;
  if (<u32>load<u8>(from) > FIRST_RUN_BIAS) literals = readByte() - FIRST_RUN_BIAS;

  while (from + literals < inputEnd && to + literals <= limit) {
    v128.store(to, v128.load(from));
    for (let done: u32 = 16; done < literals; done += 16) v128.store(to + done, v128.load(from + done));
    from += literals;
    to += literals;

    const opcode = readByte();
    // Its low bits count the literals after the match.
    let field = opcode;
    let length: u32 = TINY_LENGTH;
    let distance: u32 = 0;
    if (opcode >= NEAR_OPCODE) {
      length = (opcode >> NEAR_LENGTH_SHIFT) + NEAR_LENGTH_BIAS;
      distance =
        (readByte() << NEAR_DISTANCE_BITS) + ((opcode >> TRAILING_LITERAL_BITS) & NEAR_DISTANCE_MASK) + 1;
    } else if (opcode >= MIDDLE_OPCODE) {
      length = readLength(opcode, MIDDLE_LENGTH_MASK) + MATCH_LENGTH_BIAS;
      field = readWord();
      distance = (field >> TRAILING_LITERAL_BITS) + 1;
    } else if (opcode >= FAR_OPCODE) {
      length = readLength(opcode, FAR_LENGTH_MASK) + MATCH_LENGTH_BIAS;
      field = readWord();
      distance = (opcode & FAR_HIGH_FLAG ? MAX_MIDDLE_DISTANCE : 0) + (field >> TRAILING_LITERAL_BITS);
      if (distance === 0)
        return length === END_MARK_MATCH_LENGTH && from === inputEnd ? <i32>(to - output) : FAILED;
      distance += MAX_MIDDLE_DISTANCE;
    } else if (literals > 0) {
      distance = (readByte() << TINY_DISTANCE_BITS) + (opcode >> TRAILING_LITERAL_BITS) + 1;
      if (literals > MAX_TRAILING_LITERALS) {
        distance += MAX_NEAR_DISTANCE;
        length++;
      }
    } else {
      literals = readLength(opcode, RUN_LENGTH_MASK) + RUN_LENGTH_BIAS;
      continue;
    }
    if (distance > to - output || length > limit - to) return FAILED;
    copyMatch(to, to + length, distance);
    to += length;
    literals = field & MAX_TRAILING_LITERALS;
  }
  return FAILED;
}

export function firstFreeAddress(): usize {
  return __heap_base;
}
