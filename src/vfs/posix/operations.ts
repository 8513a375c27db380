import { FlashfsError } from '../../base/errors.js';
import { type ByteString, printable } from '../../base/names.js';
import { editorWith } from '../contract/capabilities.js';
import type { Editor, NameInDirectory } from '../contract/editor.js';
import type { Attributes, NewInode } from '../contract/inode.js';
import {
  atPath,
  requireStorableAttributes,
  requireStorableInode,
  requireStorableName,
  requireStorableSize,
} from '../contract/limits.js';
import type { Volume } from '../contract/volume.js';
import { ACL_ACCESS, ACL_DEFAULT, aclWithMode, modeWithAcl } from './acl.js';
import { requirePathWithinLimits, splitPath } from './path.js';
import { locate, type Place, pathError, resolve } from './resolve.js';

function refuse(path: ByteString, reason: string): FlashfsError {
  return new FlashfsError('invalid', `${printable(path)}: ${reason}`);
}

function nameInDirectory({ ancestors, name }: Place): NameInDirectory {
  return { directory: ancestors[ancestors.length - 1], name };
}

/** The system calls that change a file system, with the POSIX rules that hold for every format. */
export class Operations {
  readonly volume: Volume;
  readonly editor: Editor;

  constructor(volume: Volume, editor: Editor) {
    this.volume = volume;
    this.editor = editor;
  }

  /** As mkdir, mknod, symlink, and open with O_EXCL. A caller that has the path's `freePlace` already can pass it. */
  create(
    path: ByteString,
    inode: NewInode,
    place: Place = this.freePlace(path, inode.type === 'dir'),
  ): number {
    const at = nameInDirectory(place);
    return atPath(path, () => {
      requireStorableInode(inode, this.volume.limits);
      return this.editor.create(at, inode);
    });
  }

  link(existing: ByteString, path: ByteString): void {
    const { ino } = resolve(this.volume, existing, false);
    const { limits } = this.volume;
    if (this.isDirectory(ino)) throw refuse(existing, 'a directory cannot have a hard link');
    if (!limits.hardLinks) throw new FlashfsError('unsupported', `${limits.title} has no hard links`);
    const at = nameInDirectory(this.freePlace(path, false));
    atPath(path, () => this.editor.link(at, ino));
  }

  /** As unlink, or rmdir for a directory. */
  remove(path: ByteString): void {
    const place = this.namedEntry(path);
    if (this.isDirectory(place.ino) && this.volume.list(place.ino).length > 0)
      throw pathError('not-empty', path);
    atPath(path, () => this.editor.remove(nameInDirectory(place)));
  }

  rename(from: ByteString, to: ByteString): void {
    const source = this.namedEntry(from);
    const target = locate(this.volume, to, false);
    const movesDirectory = this.isDirectory(source.ino);
    if (target.ino === source.ino) return;
    if (target.ancestors.includes(source.ino)) throw refuse(to, 'a directory cannot move into itself');
    if (target.ino !== undefined) {
      this.namedEntry(to);
      const replacesDirectory = this.isDirectory(target.ino);
      if (replacesDirectory !== movesDirectory)
        throw pathError(movesDirectory ? 'not-directory' : 'is-directory', to);
      if (replacesDirectory && this.volume.list(target.ino).length > 0) throw pathError('not-empty', to);
    } else this.freePlace(to, movesDirectory);
    atPath(to, () => this.editor.rename(nameInDirectory(source), nameInDirectory(target)));
  }

  write(path: ByteString, offset: number, bytes: Uint8Array): void {
    const ino = this.file(path);
    atPath(path, () => {
      requireStorableSize(offset + bytes.length, this.volume.limits);
      if (bytes.length > 0) this.editor.write(ino, offset, bytes);
    });
  }

  truncate(path: ByteString, size: number): void {
    const ino = this.file(path);
    atPath(path, () => {
      requireStorableSize(size, this.volume.limits);
      if (size !== this.volume.stat(ino).size) this.editor.truncate(ino, size);
    });
  }

  /** Acts on a symlink itself. As in Linux, the mode and the access ACL follow each other. */
  setAttributes(path: ByteString, attributes: Partial<Attributes>): void {
    const { ino } = resolve(this.volume, path, false);
    const { mode } = attributes;
    atPath(path, () => {
      requireStorableAttributes(attributes, this.volume.limits);
      this.editor.setAttributes(ino, attributes);
      const acl = mode === undefined ? undefined : this.volume.xattrs(ino).get(ACL_ACCESS);
      if (acl && mode !== undefined)
        editorWith(this, 'setXattr').setXattr(ino, ACL_ACCESS, aclWithMode(acl, mode));
    });
  }

  setXattr(path: ByteString, name: ByteString, value: Uint8Array): void {
    const { ino, type, mode } = this.volume.stat(resolve(this.volume, path, false).ino);
    const { limits } = this.volume;
    if (!limits.xattrs)
      throw new FlashfsError('unsupported', `${printable(path)}: ${limits.title} has no xattrs`);
    // Linux would never return these, whatever is stored.
    const isAcl = name === ACL_ACCESS || name === ACL_DEFAULT;
    const isUserOnSpecial = name.startsWith('user.') && type !== 'file' && type !== 'dir';
    if (isUserOnSpecial || (isAcl && type === 'symlink') || (name === ACL_DEFAULT && type !== 'dir')) {
      throw refuse(path, `a ${type} cannot have the xattr ${printable(name)}`);
    }
    atPath(path, () => {
      const newMode = name === ACL_ACCESS ? modeWithAcl(mode, value) : mode;
      editorWith(this, 'setXattr').setXattr(ino, name, value);
      if (newMode !== mode) this.editor.setAttributes(ino, { mode: newMode });
    });
  }

  hasXattr(path: ByteString, name: ByteString): boolean {
    return this.volume.xattrs(resolve(this.volume, path, false).ino).has(name);
  }

  removeXattr(path: ByteString, name: ByteString): void {
    const { ino } = resolve(this.volume, path, false);
    if (!this.volume.xattrs(ino).has(name)) {
      throw new FlashfsError('not-found', `${printable(path)}: it has no xattr ${printable(name)}`);
    }
    atPath(path, () => editorWith(this, 'removeXattr').removeXattr(ino, name));
  }

  fsync(path: ByteString): void {
    const { ino } = resolve(this.volume, path, true);
    if (this.editor.fsync) this.editor.fsync(ino);
    else this.editor.sync();
  }

  /** The entry that a path names, which can be removed: not the root, `.`, `..` or what `symlink/` leads to. */
  namedEntry(path: ByteString): Required<Place> {
    const last = splitPath(path).at(-1);
    const place = resolve(this.volume, path, false);
    if (last === undefined || last === '.' || last === '..')
      throw refuse(path, 'it cannot be removed or moved');
    if (!path.endsWith('/')) return place;
    const bare = resolve(this.volume, path.replace(/\/+$/, '') as ByteString, false);
    if (bare.ino !== place.ino) throw pathError('not-directory', path);
    return place;
  }

  /** Where a new entry of this path would be. Throws unless one can be made there. */
  freePlace(path: ByteString, forDirectory: boolean): Place {
    const place = locate(this.volume, path.replace(/(?<=.)\/+$/, '') as ByteString, false);
    if (place.ino !== undefined) throw pathError('exists', path);
    if (path.endsWith('/') && !forDirectory) throw pathError('not-found', path);
    requirePathWithinLimits(place.path, place.ancestors.length);
    atPath(path, () => requireStorableName(place.name, this.volume.limits));
    return place;
  }

  private isDirectory(ino: number): boolean {
    return this.volume.stat(ino).type === 'dir';
  }

  private file(path: ByteString): number {
    const { ino, type } = this.volume.stat(resolve(this.volume, path, true).ino);
    if (type === 'dir') throw pathError('is-directory', path);
    if (type !== 'file') throw refuse(path, `a ${type} has no content`);
    return ino;
  }
}
