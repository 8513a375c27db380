import type { ByteString } from '../../../base/names.js';
import { joinPath, MAX_PATH, ROOT_PATH } from '../../../vfs/posix/path.js';
import { INO } from '../layout.js';

interface Link {
  directory: number;
  name: ByteString;
  /** Another name of the same inode. */
  other?: Link;
}

/** The names that an audit has met, so that a fault's paths take no second walk of the tree. */
export class Names {
  private readonly links = new Map<number, Link>();
  /** Undefined for a directory that no path leads to. */
  private readonly directories = new Map<number, ByteString | undefined>([[INO.root, ROOT_PATH]]);

  /** A directory has one name at most. */
  add(directory: number, name: ByteString, ino: number): void {
    this.links.set(ino, { directory, name, other: this.links.get(ino) });
  }

  /** Every path of the inode. Undefined if it has none. */
  get(ino: number): ByteString[] | undefined {
    const paths = ino === INO.root ? [ROOT_PATH] : [];
    for (let link = this.links.get(ino); link; link = link.other) {
      const above = this.pathOfDirectory(link.directory);
      if (above) paths.push(joinPath(above, link.name));
    }
    return paths.length > 0 ? paths.sort() : undefined;
  }

  private pathOfDirectory(directory: number): ByteString | undefined {
    const below: { ino: number; name: ByteString }[] = [];
    let top = directory;
    while (!this.directories.has(top)) {
      const link = this.links.get(top);
      // This also ends a loop of directories.
      this.directories.set(top, undefined);
      if (!link) break;
      below.push({ ino: top, name: link.name });
      top = link.directory;
    }
    let path = this.directories.get(top);
    for (const { ino, name } of below.reverse()) {
      path &&= joinPath(path, name);
      if (path && path.length > MAX_PATH) path = undefined;
      this.directories.set(ino, path);
    }
    return path;
  }
}
