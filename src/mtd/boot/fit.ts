// U-Boot's Flattened Image Tree: a device tree in which each child of `/images` holds a file, or says where after the
// tree it lies. Each has any number of hashes of that file. Images and configurations may also be signed.
import { sameBytes } from '../../base/bytes.js';
import { unlessCorrupt } from '../../base/errors.js';
import { type ByteString, escapeControls, fromBytes, printable } from '../../base/names.js';
import { alignUp, KIB, MIB, type Range } from '../../base/numbers.js';
import { DIGESTS } from '../../codecs/checksums/digests.js';
import {
  childNamed,
  DEVICE_TREE_HEADER_SIZE,
  type DeviceTreeNode,
  deviceTreeSize,
  numberProperty,
  readDeviceTree,
  textProperty,
} from '../../codecs/structs/device-tree.js';
import { type ByteSource, piecesOf } from '../store/source.js';
import type { Store } from '../store/store.js';
import type { BootFinding } from './boot-finding.js';
import { FIT_CELL, FIT_DATA_ALIGNMENT, FIT_IMAGES_NODE, FIT_MAGIC } from './layout.js';
import { offsetsOf, wholeOf } from './scan.js';

export interface FitHash {
  algorithm: string;
  /** Where the digest is stored. */
  value: Range;
}

export interface FitImage {
  name: ByteString;
  compression: string;
  /** As the tree states it, so it may pass the end of the source. */
  data: Range;
  /** Of data outside the tree: where its size is stored. */
  sizeAt?: number;
  hashes: FitHash[];
  isSigned: boolean;
}

export interface Fit {
  kind: 'fit';
  offset: number;
  /** With external data, and no further than the source goes. */
  size: number;
  images: FitImage[];
  hasSignedConfiguration: boolean;
  /** Why the tree could not be read. */
  damage?: string;
}

/** The tree is read whole, with the files inside it. */
const MAX_TREE_SIZE = 1024 * MIB;
/** Only a few short properties of the root come before `images`. */
const HEAD_SIZE = 4 * KIB;
/** Images may share their data, but hashing the same bytes more often than this is no honest FIT's demand. */
const MAX_HASH_PASSES = 16;
/** A search gives up on damaged trees after this many, since each may have cost a read of the whole source. */
const MAX_DAMAGED_TREES = 16;

const hasSignature = ({ children }: DeviceTreeNode): boolean =>
  children.some(({ name }) => name.startsWith('signature'));

function placeOf(node: DeviceTreeNode, property: string, treeStart: number): Range | undefined {
  const found = node.properties.get(property);
  return found && { start: treeStart + found.offset, end: treeStart + found.offset + found.value.length };
}

function externalData(node: DeviceTreeNode, tree: Range): Range | undefined {
  const size = numberProperty(node, 'data-size');
  const afterTree = numberProperty(node, 'data-offset');
  const position =
    numberProperty(node, 'data-position') ??
    (afterTree === undefined ? undefined : alignUp(tree.end - tree.start, FIT_DATA_ALIGNMENT) + afterTree);
  if (size === undefined || position === undefined) return undefined;
  return { start: tree.start + position, end: tree.start + position + size };
}

function imagesOf(root: DeviceTreeNode, tree: Range): FitImage[] {
  return (childNamed(root, 'images')?.children ?? []).flatMap((node) => {
    const external = externalData(node, tree);
    const data = external ?? placeOf(node, 'data', tree.start);
    if (!data) return [];
    const hashes = node.children
      .filter((child) => child.name.startsWith('hash') && numberProperty(child, 'uboot-ignore') !== 1)
      .map((child) => ({
        algorithm: textProperty(child, 'algo') ?? '',
        value: placeOf(child, 'value', tree.start) ?? { start: tree.start, end: tree.start },
      }));
    return {
      name: node.name as ByteString,
      compression: textProperty(node, 'compression') ?? 'none',
      data,
      sizeAt: external && placeOf(node, 'data-size', tree.start)?.start,
      hashes,
      isSigned: hasSignature(node),
    };
  });
}

/** The FIT that starts here, if any. No hash is computed. */
export function recognizeFit(source: ByteSource, offset: number): Fit | undefined {
  const treeSize = deviceTreeSize(source.read(offset, DEVICE_TREE_HEADER_SIZE));
  if (treeSize === undefined || treeSize > MAX_TREE_SIZE) return undefined;
  const head = source.read(offset, Math.min(treeSize, HEAD_SIZE));
  if (!fromBytes(head).includes(FIT_IMAGES_NODE)) return undefined;
  const tree = { start: offset, end: offset + treeSize };
  let damage: string | undefined;
  const root = unlessCorrupt(
    () => readDeviceTree(source.read(offset, treeSize)),
    (message) => {
      damage = message;
    },
  );
  const images = root ? imagesOf(root, tree) : [];
  if (root && images.length === 0) return undefined;
  const end = images.reduce((furthest, { data }) => Math.max(furthest, data.end), tree.end);
  const configurations = (root && childNamed(root, 'configurations')?.children) ?? [];
  const size = Math.min(end, source.size) - offset;
  return {
    kind: 'fit',
    offset,
    size,
    images,
    hasSignedConfiguration: configurations.some(hasSignature),
    damage,
  };
}

/** Every FIT that starts in `span`, in order, but none inside another. */
export function* findFits(source: ByteSource, span: Range = wholeOf(source)): Generator<Fit> {
  let end = 0;
  let bytesInVain = 0;
  for (const offset of offsetsOf(source, FIT_MAGIC, span)) {
    if (offset < end) continue;
    const fit = recognizeFit(source, offset);
    if (fit) yield fit;
    if (fit && fit.damage === undefined) {
      end = offset + fit.size;
      continue;
    }
    const treeSize = deviceTreeSize(source.read(offset, DEVICE_TREE_HEADER_SIZE)) ?? 0;
    bytesInVain += Math.min(treeSize, source.size - offset);
    if (bytesInVain > MAX_DAMAGED_TREES * source.size) return;
  }
}

function digestOf(source: ByteSource, data: Range, algorithm: string): Uint8Array | undefined {
  const hash = DIGESTS.get(algorithm)?.();
  if (!hash) return undefined;
  for (const { bytes } of piecesOf(source, data)) hash.update(bytes);
  return hash.digest();
}

/** Undefined if the algorithm is unknown. */
export function isHashRight(source: ByteSource, data: Range, hash: FitHash): boolean | undefined {
  const digest = digestOf(source, data, hash.algorithm);
  return digest && sameBytes(digest, source.read(hash.value.start, hash.value.end - hash.value.start));
}

export function asksTooMuchHashing({ images, size }: Fit): boolean {
  const bytesToHash = images.reduce(
    (total, { data, hashes }) => total + hashes.length * Math.min(size, data.end - data.start),
    0,
  );
  return bytesToHash > MAX_HASH_PASSES * Math.max(size, MIB);
}

function* checkImage(source: ByteSource, { name, data, hashes }: FitImage, fit: Fit): Generator<BootFinding> {
  const subject = `the FIT image '${printable(name)}'`;
  if (data.end > source.size) {
    const message = `${subject} ends ${data.end - source.size} bytes past the end of the data`;
    yield { code: 'fit-truncated', severity: 'error', message, offset: fit.offset };
    return;
  }
  const offset = data.start;
  for (const hash of hashes) {
    const isRight = isHashRight(source, data, hash);
    if (isRight === undefined) {
      const message = `${subject} has a hash of the unknown kind '${escapeControls(hash.algorithm)}'`;
      yield { code: 'fit-unchecked', severity: 'warning', message, offset };
    } else if (!isRight) {
      yield {
        code: 'fit-hash',
        severity: 'error',
        message: `${subject} fails its ${hash.algorithm}`,
        offset,
      };
    }
  }
  if (hashes.length === 0)
    yield { code: 'fit-unchecked', severity: 'note', message: `${subject} has no hash to check`, offset };
}

/** Verifies every hash, which reads all of the data. */
export function checkFit(source: ByteSource, fit: Fit): BootFinding[] {
  const { offset, damage, images } = fit;
  if (damage !== undefined)
    return [{ code: 'fit-damaged', severity: 'error', message: `a FIT cannot be read: ${damage}`, offset }];
  if (asksTooMuchHashing(fit)) {
    const message = `a FIT's hashes cover its data more than ${MAX_HASH_PASSES} times, and are not checked`;
    return [{ code: 'fit-unchecked', severity: 'warning', message, offset }];
  }
  const findings = images.flatMap((image) => [...checkImage(source, image, fit)]);
  if (fit.hasSignedConfiguration || images.some(({ isSigned }) => isSigned)) {
    const message = "a FIT's signatures are not checked; that needs the public key";
    findings.push({ code: 'fit-unchecked', severity: 'note', message, offset });
  }
  return findings;
}

/** Makes these hashes right for the image's data in `store`. Only data outside the tree can have grown. */
export function updateFitImage(store: Store, image: FitImage, hashes: FitHash[], growth: number): void {
  const data = { start: image.data.start, end: image.data.end + growth };
  if (growth !== 0 && image.sizeAt !== undefined)
    store.write(image.sizeAt, FIT_CELL.encode('big', { value: data.end - data.start }));
  for (const { algorithm, value } of hashes) {
    const digest = digestOf(store, data, algorithm);
    if (digest) store.write(value.start, digest);
  }
}
