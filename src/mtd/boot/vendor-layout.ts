// As much of vendors' firmware headers and of verified boot as it takes to tell what they cover.
import type { Endian } from '../../base/bytes.js';
import { raw, Struct, u16, u32 } from '../../codecs/structs/struct.js';

export interface VendorHeader {
  /** What it is called in a message. */
  name: string;
  magic: string;
  /** The length of what it covers, from its own start. */
  length(header: Uint8Array): number;
}

/** Each length lies within this many bytes of its header's start. */
export const VENDOR_HEADER_SIZE = 256;

const TRX = new Struct(8, { length: u32(4) });
const SEAMA = new Struct(12, { metadataSize: u16(6), size: u32(8) });
const SEAMA_SIZE_WITH_DIGEST = 28;
const NETGEAR_CHK = new Struct(32, { headerSize: u32(4), kernelSize: u32(24), rootSize: u32(28) });
const TP_LINK = new Struct(128, { length: u32(124) });
/** The length is in decimal digits, and leaves out the tag. */
const BROADCOM_TAG = new Struct(256, { length: raw(62, 10) });

const sumOf = (sizes: Record<string, number>): number => Object.values(sizes).reduce((a, b) => a + b);
const trxLength = (endian: Endian) => (header: Uint8Array) => TRX.get('length', header, endian);

export const VENDOR_HEADERS: readonly VendorHeader[] = [
  { name: 'the CRC of a TRX header', magic: 'HDR0', length: trxLength('little') },
  { name: 'the CRC of a big-endian TRX header', magic: '2RDH', length: trxLength('big') },
  {
    name: 'the MD5 of a Seama header',
    magic: '\x5e\xa3\xa4\x17',
    length: (header) => SEAMA_SIZE_WITH_DIGEST + sumOf(SEAMA.read(header, 'big')),
  },
  {
    name: 'the checksums of a Netgear CHK header',
    magic: '*#$^',
    length: (header) => sumOf(NETGEAR_CHK.read(header, 'big')),
  },
  {
    name: 'the MD5 of a TP-Link header',
    magic: '\x01\0\0\0TP-LINK Technologies',
    length: (header) => TP_LINK.get('length', header, 'big'),
  },
  {
    name: 'the CRCs of a Broadcom image tag',
    magic: '6\0\0\0Broadcom Corporatio',
    length: (header) =>
      BROADCOM_TAG.size +
      Number.parseInt(String.fromCharCode(...BROADCOM_TAG.get('length', header, 'big')), 10),
  },
];

/** These count only at the start of a file, and cover all of it. */
export const FILE_HEADERS: readonly Pick<VendorHeader, 'name' | 'magic'>[] = [
  { name: 'the CRCs of a Ubiquiti firmware file', magic: 'UBNT' },
  { name: 'the CRCs of a Ubiquiti firmware file', magic: 'OPEN' },
  { name: 'the checksum of a Netgear firmware file', magic: 'device:' },
  { name: 'the hash of an Android boot image', magic: 'ANDROID!' },
];

/** Ends a sysupgrade file. Its CRC, and any signature before it, cover the whole file. */
export const OPENWRT_TRAILER = new Struct(16, { magic: raw(0, 4) });
export const OPENWRT_MAGIC = 'FWx0';

/** Big-endian, at the very end of a partition. The image that it describes starts the partition. */
export const AVB_FOOTER = new Struct(64, { magic: raw(0, 4) });
export const AVB_MAGIC = 'AVBf';

/** What describes a hash tree starts a block of this size, straight after the file system or after the tree. */
export const VERITY_BLOCK = 4096;
export const VERITY_MAGIC = 'verity\0\0';
export const ANDROID_VERITY_MAGIC = '\x01\xb0\x01\xb0\0\0\0\0';
