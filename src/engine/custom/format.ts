// `registerFormat`: turns a program's own, simple format into a plugin. The plugin contract itself is not public,
// which leaves it free to change.
import { copyOf } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { type ByteString, isText, printable, toBytes, toText } from '../../base/names.js';
import type { Disk } from '../../mtd/chip/disk.js';
import type { ByteSource } from '../../mtd/store/source.js';
import type { Finding } from '../../vfs/contract/finding.js';
import type { Build, Found } from '../../vfs/contract/format.js';
import type { Chunk, DeviceNumber, FileType } from '../../vfs/contract/inode.js';
import { atPath, type Limits } from '../../vfs/contract/limits.js';
import { denseContent } from '../../vfs/tree/content.js';
import { emptyDirectory, type TreeNode, walkTree } from '../../vfs/tree/tree.js';
import { TreeVolume } from '../../vfs/tree/tree-volume.js';
import { type AnyMode, modeOf } from '../edit/file-options.js';
import { addFormat } from '../registry.js';
import { type Path, toByteString } from '../selection.js';
import { memberPath, TreeBuilder } from '../tar/tree-builder.js';

export interface CustomSource {
  readonly size: number;
  /** Fewer bytes come back at the end of the source. Do not modify them. */
  read(offset: number, length: number): Uint8Array;
}

/** One name in a file system. Folders that only appear in paths are implied. */
export interface CustomFile<Mode = number> {
  path: Path;
  type: FileType;
  /** Permission bits. */
  mode?: Mode;
  uid?: number;
  gid?: number;
  /** Seconds since 1970. */
  mtime?: number;
  /** Of a regular file, as is `content`. */
  size?: number;
  content?(): Iterable<Uint8Array>;
  target?: Path;
  device?: DeviceNumber;
}

export interface CustomFormat<Mode = number> {
  /** For the `type` option: lower-case letters, digits and dashes. */
  name: string;
  /** How many bytes the file system at the start of `source` takes, or undefined if it is not of this format. */
  detect(source: CustomSource): number | undefined;
  /** What is reported becomes an error among the image's findings. */
  read(source: CustomSource, reportDamage: (message: string) => void): Iterable<CustomFile<Mode>>;
  /** The image in pieces, from files in bytewise order with the root first. Throw on what it cannot hold. */
  build?(files: Iterable<CustomFile>): Iterable<Uint8Array>;
}

function limitsOf(title: string): Limits {
  const any = Number.MAX_SAFE_INTEGER;
  const sizes = { nameLength: any, targetLength: any, fileSize: any, id: any, major: any, minor: any };
  return { title, ...sizes, earliestTime: -any, latestTime: any, hardLinks: false, xattrs: false };
}

/** A size that the content does not bear out would become wrong bytes in whatever is made from it. */
function* chunksOf(file: CustomFile<AnyMode>, path: ByteString): Generator<Chunk> {
  const size = file.size ?? 0;
  let offset = 0;
  for (const bytes of file.content?.() ?? []) {
    if (offset + bytes.length <= size) yield { offset, bytes };
    offset += bytes.length;
    if (offset > size) break;
  }
  if (offset !== size)
    throw new FlashfsError('corrupt', `the content of ${printable(path)} does not have its size, ${size}`);
}

function nodeOf(file: CustomFile<AnyMode>, path: ByteString): TreeNode {
  const { type, mode = type === 'dir' ? 0o755 : 0o644, uid = 0, gid = 0, mtime = 0, device } = file;
  const node = {
    ...emptyDirectory(mtime),
    type,
    mode: typeof mode === 'string' ? modeOf(mode) : mode,
    uid,
    gid,
    device,
  };
  if (type !== 'dir') node.children = undefined;
  if (type === 'symlink') node.target = toByteString(file.target ?? '');
  if (type === 'file') Object.assign(node, { size: file.size ?? 0, content: () => chunksOf(file, path) });
  return node;
}

function mount(custom: CustomFormat<AnyMode>, source: ByteSource, limits: Limits): TreeVolume {
  const builder = new TreeBuilder(0);
  const findings = [] as Finding[];
  const report = (message: string): void =>
    void findings.push({ code: 'damaged', severity: 'error', message });
  for (const file of custom.read(source, report)) {
    const path = memberPath(toByteString(file.path));
    if (atPath(path, () => builder.add(path, nodeOf(file, path))))
      report(`${printable(path)} is there twice`);
  }
  return new TreeVolume(builder.root, limits, source.size, findings);
}

const toPath = (name: ByteString): Path => (isText(name) ? toText(name) : toBytes(name));

function* filesOf(tree: TreeNode): Generator<CustomFile> {
  for (const { path, node } of walkTree(tree)) {
    const { type, mode, uid, gid, mtime, size, device, target } = node;
    const file: CustomFile = { path: toPath(path), type, mode, uid, gid, mtime, device };
    if (target !== undefined) file.target = toPath(target);
    if (type === 'file') Object.assign(file, { size, content: () => copies(node) });
    yield file;
  }
}

/** Our own pieces are good only until the next, which a plugin should not have to know. */
function* copies({ content, size }: TreeNode): Generator<Uint8Array> {
  for (const bytes of denseContent(content?.() ?? [], size)) yield copyOf(bytes);
}

/** A custom image has any length, so it is written to a disk whose blocks are single bytes. */
const BYTE_DISK = { kind: 'disk', blockSize: 1, blockCount: Number.MAX_SAFE_INTEGER } as const;

function build(custom: CustomFormat<AnyMode>, tree: TreeNode): Build<Disk> {
  const write = (disk: Disk): void => {
    for (const bytes of custom.build?.(filesOf(tree)) ?? []) disk.write(disk.storedBlocks, bytes);
  };
  return { device: BYTE_DISK, write };
}

/** Lets every function of the library detect, read, check, compare and build one more format, but not edit it. */
export function registerFormat(custom: CustomFormat<AnyMode>): void {
  const limits = limitsOf(custom.name);
  const find = (source: ByteSource): Found<Disk> | undefined => {
    const size = custom.detect(source);
    if (size === undefined) return undefined;
    if (!(Number.isSafeInteger(size) && size > 0 && size <= source.size))
      throw new FlashfsError(
        'corrupt',
        `${custom.name} claims ${size} bytes, and the image has ${source.size}`,
      );
    return { offset: 0, size, device: BYTE_DISK, mount: (disk) => mount(custom, disk.contents, limits) };
  };
  addFormat({
    name: custom.name,
    description: custom.name,
    limits,
    options: [],
    find,
    build: custom.build && ((tree) => build(custom, tree)),
  });
}
