// The runtime cannot optimize a loop that serves the fields of every struct. So a struct that is used often gets a
// reader and a writer of its own, generated with one line for each field. Their source is made from a layout's field
// names and offsets, never from anything in an image.
import type { Endian } from '../../base/bytes.js';

export interface Unrolled {
  read(bytes: Uint8Array, at: number, endian: Endian): object;
  write(bytes: Uint8Array, at: number, endian: Endian, values: object): void;
}

/** Undefined where the runtime forbids compiling code, as a page's content security policy may. */
export function unroll(fields: Record<string, { offset: number }>): Unrolled | undefined {
  const bindings: string[] = [];
  const reads: string[] = [];
  const writes: string[] = [];
  for (const [index, name] of Object.keys(fields).entries()) {
    const key = JSON.stringify(name);
    const place = `bytes, at + ${fields[name].offset}, endian`;
    bindings.push(`const { read: read${index}, write: write${index} } = fields[${key}];`);
    reads.push(`${key}: read${index}(${place}),`);
    writes.push(`if (values[${key}] !== undefined) write${index}(${place}, values[${key}]);`);
  }
  const source = `${bindings.join('\n')}
    return {
      read: (bytes, at, endian) => ({ ${reads.join('\n')} }),
      write(bytes, at, endian, values) { ${writes.join('\n')} },
    };`;
  try {
    return new Function('fields', source)(fields);
  } catch (error) {
    if (error instanceof EvalError) return undefined;
    throw error;
  }
}
