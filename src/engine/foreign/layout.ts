// As much of other formats as it takes to name them and to tell where they end.
import { KIB } from '../../base/numbers.js';
import { Struct, u8, u16, u32, u64 } from '../../codecs/structs/struct.js';
import { EC_MAGIC_TEXT } from '../../mtd/ubi/layout.js';

export interface Signature {
  name: string;
  /** As `info` lists a partition that holds it. Without one, that is `data`. */
  type?: string;
  /** Pairs of an offset and the bytes there, one for each character. Any one pair is enough. */
  magics: readonly (readonly [number, string])[];
  /** Absent if a plugin has more to say about it. */
  advice?: string;
}

export const SQUASHFS_MAGIC = 'hsqs';
const UNPACK = 'unpack it first';

export const SIGNATURES: readonly Signature[] = [
  { name: 'UBI', magics: [[0, EC_MAGIC_TEXT]] },
  { name: 'UBIFS', type: 'ubifs', magics: [[0, '\x31\x18\x10\x06']] },
  { name: 'SquashFS', type: 'squashfs-variant', magics: [[0, SQUASHFS_MAGIC]] },
  { name: 'big-endian SquashFS', type: 'squashfs-variant', magics: [[0, 'sqsh']] },
  { name: 'EROFS', type: 'erofs', magics: [[1024, '\xe2\xe1\xf5\xe0']], advice: 'try fsck.erofs --extract' },
  {
    name: 'cramfs',
    type: 'cramfs',
    magics: [
      [0, '\x45\x3d\xcd\x28'],
      [0, '\x28\xcd\x3d\x45'],
    ],
    advice: 'try fsck.cramfs --extract',
  },
  {
    name: 'FAT',
    type: 'fat',
    magics: [
      [54, 'FAT12'],
      [54, 'FAT16'],
      [54, 'FAT  '],
      [82, 'FAT32'],
    ],
    advice: 'try mtools',
  },
  { name: 'exFAT', type: 'exfat', magics: [[3, 'EXFAT   ']], advice: 'try 7z' },
  { name: 'NTFS', type: 'ntfs', magics: [[3, 'NTFS    ']], advice: 'try ntfs-3g' },
  {
    name: 'encrypted with LUKS',
    type: 'luks',
    magics: [[0, 'LUKS\xba\xbe']],
    advice: 'open it with cryptsetup first',
  },
  { name: 'a U-Boot image', magics: [[0, '\x27\x05\x19\x56']], advice: 'try dumpimage' },
  {
    name: 'an Android boot image',
    type: 'android-boot',
    magics: [[0, 'ANDROID!']],
    advice: 'try unpack_bootimg',
  },
  { name: 'a tar archive', magics: [[257, 'ustar']], advice: 'it can be used as a source for mkfs or diff' },
  { name: 'an xz file', magics: [[0, '\xfd7zXZ\0']], advice: UNPACK },
  { name: 'a zstd file', magics: [[0, '\x28\xb5\x2f\xfd']], advice: UNPACK },
  { name: 'a bzip2 file', magics: [[4, '1AY&SY']], advice: UNPACK },
  { name: 'a zip archive', magics: [[0, 'PK\x03\x04']], advice: UNPACK },
  { name: 'a 7z archive', magics: [[0, '7z\xbc\xaf\x27\x1c']], advice: UNPACK },
];

/** Every signature and superblock here lies within this many bytes of the start. */
export const HEAD_SIZE: number = 2 * KIB;

export const SQUASHFS = new Struct(48, { major: u16(28), bytesUsed: u64(40) });
export const SQUASHFS_MAJOR = 4;
export const UBIFS = new Struct(44, { blockSize: u32(36), blocks: u32(40) });
export const EROFS = new Struct(1064, { blockBits: u8(1036), blocks: u32(1060) });
export const FAT = new Struct(36, { sectorSize: u16(11), fewSectors: u16(19), sectors: u32(32) });

/** The usual properties, and the low bytes of a dictionary size of at least 64 KiB. */
export const LZMA_MAGIC = ']\0\0';
/** A size of all ones means that it is unknown. The range coder's first byte is always 0. */
export const LZMA_HEADER = new Struct(14, {
  dictionary: u32(1),
  sizeLow: u32(5),
  sizeHigh: u32(9),
  firstByte: u8(13),
});
