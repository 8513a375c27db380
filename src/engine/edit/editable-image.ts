import { copyOf } from '../../base/bytes.js';
import { FlashfsError, hasCode } from '../../base/errors.js';
import { type ByteString, fromText, printable } from '../../base/names.js';
import type { WebUrl } from '../../base/web-types.js';
import { editorWith } from '../../vfs/contract/capabilities.js';
import type { Editor, GcReport, GcRequest } from '../../vfs/contract/editor.js';
import type { Report } from '../../vfs/contract/finding.js';
import type { Format } from '../../vfs/contract/format.js';
import { type Chunk, type DeviceNumber, isDevice, type NewInode } from '../../vfs/contract/inode.js';
import { reportCopiedLinks } from '../../vfs/contract/limits.js';
import { allTimesAt, clampTimes } from '../../vfs/contract/times.js';
import { Operations } from '../../vfs/posix/operations.js';
import { baseName, joinPath, splitPath } from '../../vfs/posix/path.js';
import { locate, pathError, requireNotHidden, resolve } from '../../vfs/posix/resolve.js';
import { regularFile, type TreeNode, walkTree } from '../../vfs/tree/tree.js';
import { walkVolume } from '../../vfs/tree/walk.js';
import { Image } from '../image.js';
import { xattrValueAt } from '../metadata/xattr-values.js';
import type { MountedImage } from '../open/mounted-image.js';
import { requireCounts, requireGcPolicy } from '../options.js';
import { filesFor, type HostFiles, hostPath, type Platform } from '../platform.js';
import { type Path, toByteString } from '../selection.js';
import { Copier, type SourceTree } from './copier.js';
import { Creator } from './creator.js';
import { type AnyMode, bytesOf, type FileContent, type FileOptions, overridesOf } from './file-options.js';

export interface PutOptions<Mode = number> extends FileOptions<Mode> {
  /** Copies the source's xattrs too. */
  xattrs?: boolean;
}

export interface Changes<Mode = number> extends FileOptions<Mode> {
  /** Cuts a file short, or extends it with a hole. */
  length?: number;
  /** Null removes one. Capabilities and ACLs may be in the text forms of setcap and getfacl. */
  xattrs?: Record<string, string | Uint8Array | null>;
}

export interface EditContext {
  editor: Editor;
  now: () => number;
  /** No time is later than this. */
  latestTime?: number;
  /** Throws if the edit's output would destroy this host file or folder. */
  checkSource?(path: string): void;
  report: Report;
  /** Gives new entries their owner, mode and labels. By default, it has no rules beyond Linux's. */
  creator?: Creator;
  /** Set once the program's function has returned. */
  hasEnded?: boolean;
}

/** A stream may never end, so it is written as it arrives, until the image is full. */
function streamedFile(files: HostFiles, source: string, time: number): SourceTree {
  const onEnd = (size: number): void => {
    file.size = size;
    file.isSizeUnknown = false;
  };
  const content = (): Iterable<Chunk> => files.readStream(source, onEnd);
  const file: SourceTree = { ...regularFile(time, 0, content), hasUsualMode: true, isSizeUnknown: true };
  return file;
}

/** An image inside `editImage`. Reading shows each change at once; none is saved until the edit succeeds. */
export class EditableImage extends Image {
  readonly #openOperations: Operations;
  readonly #creator: Creator;
  readonly #context: EditContext;
  readonly #format: Format;
  readonly #platform: Platform;

  /** @internal */
  constructor(mounted: MountedImage, context: EditContext) {
    super(mounted);
    this.#openOperations = new Operations(mounted.volume, context.editor);
    this.#creator = context.creator ?? new Creator(this.#openOperations);
    this.#context = context;
    this.#format = mounted.located.format;
    this.#platform = mounted.platform;
  }

  get #operations(): Operations {
    this.#requireOpen();
    return this.#openOperations;
  }

  #requireOpen(): void {
    if (!this.#context.hasEnded) return;
    throw new FlashfsError(
      'usage',
      'the edit has ended, so this change would not be saved; await it inside the edit',
    );
  }

  /** Copies a host file, a folder or `-` in, as `cp -R` would: into `path`, if that is a directory. */
  put(from: string | WebUrl, path: Path, options: PutOptions<AnyMode> = {}): void {
    const source = hostPath(this.#platform, from);
    const copier = this.#copier(options);
    const files = filesFor(this.#platform, source);
    this.#context.checkSource?.(source);
    if (files.isStream(source)) {
      copier.copy(streamedFile(files, source, this.#context.now()), toByteString(path));
      return;
    }
    // `folder/.` means what the folder holds.
    const name = files.baseName(source);
    const destination =
      name === '.' || name === '..' || name === '' ? toByteString(path) : this.#into(path, fromText(name));
    const tree = this.#hostTree(files, source, options.xattrs ?? false);
    copier.copy(tree, destination);
    reportCopiedLinks(tree, this.#operations.volume.limits, this.#context.report, destination);
  }

  /** Creates a file, or replaces what it holds. */
  writeFile(path: Path, content: FileContent, options: FileOptions<AnyMode> = {}): void {
    const bytes = bytesOf(content);
    const file = regularFile(this.#context.now(), bytes.length, () => [{ offset: 0, bytes }]);
    this.#copier(options).copy({ ...file, hasUsualMode: true }, toByteString(path));
  }

  /** Writes at an offset, creating the file if need be. */
  write(path: Path, offset: number, bytes: Uint8Array | ArrayBuffer): void {
    requireCounts({ offset });
    if (locate(this.#operations.volume, toByteString(path), true).ino === undefined) this.writeFile(path, '');
    this.#operations.write(toByteString(path), offset, bytesOf(bytes));
  }

  mkdir(path: Path, options: FileOptions<AnyMode> & { parents?: boolean } = {}): void {
    const name = toByteString(path);
    if (options.parents) {
      const parts = splitPath(name);
      for (let depth = 1; depth < parts.length; depth++) {
        const parent = `/${parts.slice(0, depth).join('/')}` as ByteString;
        if (locate(this.#operations.volume, parent, true).ino === undefined)
          this.#create(parent, { type: 'dir', mode: 0o755 }, {});
      }
      if (this.#isDirectory(name)) return;
    }
    this.#create(name, { type: 'dir', mode: 0o755 }, options);
  }

  mknod(
    path: Path,
    type: 'char' | 'block' | 'fifo' | 'socket',
    options: FileOptions<AnyMode> & Partial<DeviceNumber> = {},
  ): void {
    const { major, minor } = options;
    requireCounts({ major, minor });
    const device = major === undefined || minor === undefined ? undefined : { major, minor };
    if (isDevice(type) ? device === undefined : (major ?? minor) !== undefined) {
      throw new FlashfsError(
        'usage',
        'a char or block device needs a major and a minor number, and other file types take none',
      );
    }
    this.#create(toByteString(path), { type, mode: 0o644, device }, options);
  }

  /** As `ln -s`: into `path`, if that is a directory. */
  symlink(target: Path, path: Path): void {
    const text = toByteString(target);
    this.#create(this.#into(path, baseName(text)), { type: 'symlink', mode: 0o777, target: text }, {});
  }

  /** As `ln`: into `path`, if that is a directory. */
  link(existing: Path, path: Path): void {
    const from = toByteString(existing);
    this.#operations.link(from, this.#into(path, baseName(from)));
  }

  /** As `mv`: into `to`, if that is a directory. */
  move(from: Path, to: Path): void {
    const source = toByteString(from);
    const target = this.#into(to, baseName(source));
    const { volume } = this.#operations;
    if (locate(volume, target, false).ino === resolve(volume, source, false).ino) {
      throw new FlashfsError('invalid', `${printable(source)} and ${printable(target)} are the same file`);
    }
    this.#operations.rename(source, target);
  }

  /** As `rm`: a directory needs `recursive`, and `force` lets a missing path pass. */
  remove(path: Path, { recursive = false, force = false } = {}): void {
    const operations = this.#operations;
    const name = toByteString(path);
    if (force && !this.#exists(name)) {
      requireNotHidden(operations.volume, name);
      return;
    }
    const place = operations.namedEntry(name);
    if (operations.volume.stat(place.ino).type === 'dir') {
      if (!recursive) throw pathError('is-directory', name);
      const below = Array.from(walkVolume(operations.volume, place.ino, place.path), (visit) => visit.path);
      for (const each of below.reverse()) operations.remove(each);
    }
    operations.remove(place.path);
  }

  /** Owner, time and xattrs go to a symlink itself; mode and length go to the file that it leads to. */
  set(path: Path, { length, xattrs = {}, ...options }: Changes<AnyMode>): void {
    const operations = this.#operations;
    const name = toByteString(path);
    const { mode, ...others } = overridesOf(options);
    requireCounts({ length });
    resolve(operations.volume, name, false);
    if (length !== undefined) operations.truncate(name, length);
    for (const [key, value] of Object.entries(xattrs)) {
      if (value === null) operations.removeXattr(name, fromText(key));
      else operations.setXattr(name, fromText(key), copyOf(xattrValueAt(name, fromText(key), value)));
    }
    if (mode !== undefined) operations.setAttributes(resolve(operations.volume, name, true).path, { mode });
    if (Object.keys(others).length > 0) operations.setAttributes(name, others);
  }

  fsync(path: Path): void {
    this.#operations.fsync(toByteString(path));
  }

  sync(): void {
    this.#context.editor.sync();
  }

  gc(request: GcRequest = {}): GcReport {
    requireCounts({ blocks: request.blocks });
    requireGcPolicy(request.policy, this.#format);
    if (!request.scrub) return editorWith(this.#operations, 'collect').collect(request);
    if (request.blocks !== undefined || request.policy !== undefined)
      throw new FlashfsError('usage', '--scrub works on every block, so --blocks and --policy do not apply');
    return editorWith(this.#operations, 'scrub').scrub();
  }

  #create(
    path: ByteString,
    inode: Pick<NewInode, 'type' | 'mode' | 'target' | 'device'>,
    options: FileOptions<AnyMode>,
  ): void {
    this.#requireOpen();
    const time = this.#context.now();
    const times = { atime: time, mtime: time, ctime: time };
    const entry = { uid: 0, gid: 0, hasUsualMode: inode.type !== 'symlink', ...times, ...inode };
    this.#creator.create(path, entry, overridesOf(options));
  }

  #copier(options: FileOptions<AnyMode>): Copier {
    return new Copier(this.#operations, this.#creator, overridesOf(options));
  }

  #exists(path: ByteString): boolean {
    try {
      return locate(this.#operations.volume, path, false).ino !== undefined;
    } catch (error) {
      if (hasCode(error, 'not-found', 'not-directory')) return false;
      throw error;
    }
  }

  #isDirectory(path: ByteString): boolean {
    return this.#exists(`${path}/` as ByteString);
  }

  #into(path: Path, name: ByteString): ByteString {
    const given = toByteString(path);
    return given !== '' && this.#isDirectory(given) ? joinPath(given, name) : given;
  }

  /** The host's owners mean nothing on the device. */
  #hostTree(files: HostFiles, source: string, xattrs: boolean): TreeNode {
    const { report, latestTime = Number.POSITIVE_INFINITY } = this.#context;
    const tree = files.readTree(source, { xattrs, report });
    for (const { node } of walkTree(tree)) {
      node.uid = node.gid = 0;
      Object.assign(node, allTimesAt(node.mtime, node.mtimeNsec));
      clampTimes(node, latestTime);
    }
    return tree;
  }
}
