// Each format's own build options, as types. A test compares them with what the formats declare.
import type { FormatName } from '../engine/registry.js';

/** An editor offers the choices, and a plain `string` is checked when the build starts. */
type OneOf<Choices extends string> = Choices | (string & {});
type ByteOrder = OneOf<'little' | 'big'>;
type DataEcc = OneOf<'none' | 'hamming' | 'smartmedia'>;
type CompressionMode = OneOf<'priority' | 'size' | 'favourlzo'>;

interface Jffs2 {
  dataEcc: DataEcc;
  dataEccOffset: number;
  cleanMarkerSize: number;
  nodeSize: number;
  compressionMode: CompressionMode;
  testCompression: boolean;
  padTo: number;
  possibleEraseSizes: readonly number[];
  endMarker: boolean;
  appendAfter: number;
}

interface Yaffs1 {
  cpuEndian: ByteOrder;
  dataEcc: DataEcc;
}

interface Yaffs2 extends Yaffs1 {
  tagsLayout: string;
  tagsEcc: OneOf<'on' | 'off'>;
  tagsEndian: ByteOrder;
  dataEccOffset: number;
  checkpoint: boolean;
  pointerBits: number;
}

interface F2fs {
  clusterSize: number;
  compressExtensions: readonly string[];
  nocompressExtensions: readonly string[];
  minSavedBlocks: number;
  releaseSavedBlocks: boolean;
  overprovision: number;
  overprovisionSegments: number;
  reservedSegments: number;
  segmentsPerSection: number;
  sectionsPerZone: number;
  sectorSize: number;
  coldExtensions: readonly string[];
  hotExtensions: readonly string[];
  casefoldFlags: readonly string[];
}

interface Reserve {
  reservedSize: number;
  reservedUid: number;
  reservedGid: number;
}

interface Ext extends Reserve {
  inodes: number;
  inodeSize: number;
  maxMountCount: number;
  checkInterval: number;
  stride: number;
  stripeWidth: number;
  errors: OneOf<'continue' | 'remount-ro' | 'panic'>;
  hash: OneOf<'legacy' | 'half_md4' | 'tea'>;
  defaultMountOptions: readonly string[];
  extendedMountOptions: string;
}

interface Ext2 extends Ext {
  blocksPerGroup: number;
  reservedGdtBlocks: number;
}

interface Ext3 extends Ext {
  journalSize: number;
  journalMode: OneOf<'journal' | 'ordered' | 'writeback'>;
}

interface Ext4 extends Ext2, Ext3 {
  flexGroups: number;
  clusterSize: number;
}

interface UbifsContent extends Reserve {
  maxLebCount: number;
  compressionMode: CompressionMode;
  favourPercent: number;
  journalSize: number;
  spaceFixup: boolean;
  fanout: number;
  keyHash: OneOf<'r5' | 'test'>;
  doubleHash: boolean;
  logLebs: number;
  lptLebs: number;
  orphanLebs: number;
}

interface Ubifs extends UbifsContent {
  lebSize: number;
}

interface Ubi extends UbifsContent {
  subPageSize: number;
  vidOffset: number;
  imageSeq: number;
}

interface ByFormat {
  jffs2: Jffs2;
  yaffs1: Yaffs1;
  yaffs2: Yaffs2;
  f2fs: F2fs;
  ext2: Ext2;
  ext3: Ext3;
  ext4: Ext4;
  ubifs: Ubifs;
  ubi: Ubi;
}

/** `type`, and the options that only this format takes. If it may be one of several, nothing is known of them. */
export type OptionsOfFormat<Type extends FormatName> = { type?: Type } & OwnOptions<Type>;

type OwnOptions<Type> = [Type] extends [keyof ByFormat] ? Partial<ByFormat[Type]> : unknown;
