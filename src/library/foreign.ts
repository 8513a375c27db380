import { asBuffer, ERASED } from '../base/bytes.js';
import { type ByteSource, skipSourceFill } from '../mtd/store.js';

const SIGNATURES = [
  { offset: 0, hex: '55424923', verdict: 'this is UBI, which flashfs does not read; try ubi_reader' },
  { offset: 0, hex: '31181006', verdict: 'this is UBIFS, which flashfs does not read; try ubi_reader' },
  { offset: 0, hex: '68737173', verdict: 'this is SquashFS; try unsquashfs' },
  { offset: 0, hex: '73717368', verdict: 'this is big-endian SquashFS; try unsquashfs' },
  { offset: 1024, hex: 'e2e1f5e0', verdict: 'this is EROFS; try fsck.erofs --extract' },
  { offset: 0, hex: 'fd377a585a00', verdict: 'this is an xz file; unpack it first' },
  { offset: 0, hex: '28b52ffd', verdict: 'this is a zstd file; unpack it first' },
  { offset: 0, hex: '504b0304', verdict: 'this is a zip archive; unpack it first' },
  {
    offset: 0,
    hex: '8419',
    verdict: 'this may be JFFS2 with the early magic 0x1984, which Linux does not read',
  },
  {
    offset: 0,
    hex: '1984',
    verdict: 'this may be JFFS2 with the early magic 0x1984, which Linux does not read',
  },
];

/** What the bytes are, if they are something known that holds no file system of ours. */
export function nameForeign(source: ByteSource): string | undefined {
  if (source.size === 0) return 'it is empty';
  if (skipSourceFill(source, ERASED) === source.size) return 'it is all erased (0xFF)';
  if (skipSourceFill(source, 0) === source.size) return 'it is all zeros';
  const matches = ({ offset, hex }: (typeof SIGNATURES)[number]): boolean =>
    asBuffer(source.read(offset, hex.length / 2)).toString('hex') === hex;
  return SIGNATURES.find(matches)?.verdict;
}
