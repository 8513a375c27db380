// The division for strong BCH codes, through kernels/bch.ts.
import { alignUp } from '../../base/numbers.js';
import { lazyKernel } from '../kernels/kernel.js';
import { readU32, writeU32 } from '../structs/struct.js';

const loadKernel = lazyKernel<{
  divide(table: number, rowSize: number, register: number, message: number, end: number): void;
}>('bch');

const WORD = 4;
const VECTOR = 16;

/** The table that the kernel's memory holds. The register follows it, and then the message. */
let loadedTable: Int32Array | undefined;

/** As `divideWide` in bch-divider.ts. False, with nothing done, if the kernel cannot run. */
export function divideInKernel(table: Int32Array, register: Int32Array, message: Uint8Array): boolean {
  const kernel = loadKernel();
  if (!kernel) return false;
  const { base } = kernel;
  const width = register.length - 1;
  const rows = table.length / width;
  const rowSize = alignUp(width * WORD, VECTOR);
  const registerAt = base + rows * rowSize;
  const messageAt = registerAt + rowSize + VECTOR;
  const memory = kernel.memoryUpTo(messageAt + message.length);
  if (loadedTable !== table) {
    memory.fill(0, base, registerAt);
    for (let row = 0; row < rows; row++)
      for (let word = 0; word < width; word++)
        writeU32(memory, base + row * rowSize + word * WORD, 'little', table[row * width + word] >>> 0);
    loadedTable = table;
  }
  memory.fill(0, registerAt, messageAt).set(message, messageAt);
  kernel.functions.divide(base, rowSize, registerAt, messageAt, messageAt + message.length);
  for (let word = 0; word < width; word++)
    register[word] = readU32(memory, registerAt + word * WORD, 'little');
  return true;
}
