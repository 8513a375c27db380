import { fromBytes } from '../../base/names.js';
import type { ByteSource } from '../../mtd/store/source.js';
import { HEAD_SIZE, SIGNATURES, type Signature } from './layout.js';

export function signatureOf(source: ByteSource): Signature | undefined {
  const head = fromBytes(source.read(0, HEAD_SIZE));
  return SIGNATURES.find(({ magics }) => magics.some(([offset, magic]) => head.startsWith(magic, offset)));
}
