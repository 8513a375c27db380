// One loop over the fields of every struct cannot be optimized, so a busy struct gets functions of its own.
// Their text is made of a layout's field names and offsets, and never of anything from an image.
import type { Endian } from '../../base/bytes.js';

export interface Unrolled {
  read(bytes: Uint8Array, at: number, endian: Endian): object;
  write(bytes: Uint8Array, at: number, endian: Endian, values: object): void;
}

/** Undefined where the runtime forbids making functions. */
export function unroll(fields: Record<string, { offset: number }>): Unrolled | undefined {
  const each = (line: (key: string, place: string, index: number) => string): string =>
    Object.entries(fields)
      .map(([name, { offset }], index) => line(JSON.stringify(name), `bytes, at + ${offset}, endian`, index))
      .join('\n');
  const source = `${each((key, _, n) => `const { read: read${n}, write: write${n} } = fields[${key}];`)}
    return {
      read: (bytes, at, endian) => ({ ${each((key, place, n) => `${key}: read${n}(${place}),`)} }),
      write(bytes, at, endian, values) {
        ${each((key, place, n) => `if (values[${key}] !== undefined) write${n}(${place}, values[${key}]);`)}
      },
    };`;
  try {
    return new Function('fields', source)(fields);
  } catch (error) {
    if (error instanceof EvalError) return undefined;
    throw error;
  }
}
