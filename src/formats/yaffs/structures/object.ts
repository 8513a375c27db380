import type { ByteString } from '../../../base/names.js';
import { type FileType, typeOfMode } from '../../../vfs/contract/inode.js';
import { ID, OBJECT_TYPE } from '../layout.js';
import type { SoundChunk } from './chunk.js';
import { ChunkMap } from './chunk-map.js';
import { type Header, impliedHeader } from './header.js';

const FILE_TYPES = new Map<number, FileType>([
  [OBJECT_TYPE.file, 'file'],
  [OBJECT_TYPE.dir, 'dir'],
  [OBJECT_TYPE.symlink, 'symlink'],
]);
const SPECIAL_TYPES: readonly (FileType | undefined)[] = ['char', 'block', 'fifo', 'socket'];
const NO_LINKS: readonly YaffsObject[] = [];

/** The two hidden directories, to which Yaffs moves what it deletes. */
export const isDeletedDirectory = (id?: number): boolean => id === ID.unlinked || id === ID.deleted;

/** A file, directory, symlink, special file or hard link. Each has one name, in its header. */
export class YaffsObject {
  readonly id: number;
  /** As it is now; `size` also counts data that is newer than the header on flash. */
  header: Header;
  headerChunk?: SoundChunk;
  readonly data = new ChunkMap();
  children?: Map<ByteString, YaffsObject>;
  /** The hard links that stand for it. */
  links: readonly YaffsObject[] = NO_LINKS;
  /** Another header has replaced it by a rename. */
  shadowed = false;
  /** No live page gives its size. That comes from the checkpoint, or from a dead page after a cut truncation. */
  hasUnwrittenSize = false;

  constructor(
    id: number,
    header: Header = impliedHeader(OBJECT_TYPE.file, ID.lostFound, '' as ByteString, 0),
  ) {
    this.id = id;
    this.header = header;
  }

  addLink(link: YaffsObject): void {
    if (this.links === NO_LINKS) this.links = [link];
    else (this.links as YaffsObject[]).push(link);
  }

  get isDeleted(): boolean {
    return this.shadowed || isDeletedDirectory(this.header.parent);
  }

  /** Undefined for a hard link, and for a special file whose mode is none. */
  get type(): FileType | undefined {
    const { type, mode } = this.header;
    if (type === OBJECT_TYPE.special)
      return SPECIAL_TYPES.includes(typeOfMode(mode)) ? typeOfMode(mode) : undefined;
    return FILE_TYPES.get(type);
  }
}

export type Objects = Map<number, YaffsObject>;

export function childrenOf(directories: YaffsObject[]): YaffsObject[] {
  return directories.flatMap(({ children }) => [...(children?.values() ?? [])]);
}

/** Creates it on first mention. */
export function objectFor(objects: Objects, id: number): YaffsObject {
  let object = objects.get(id);
  if (!object) {
    object = new YaffsObject(id);
    objects.set(id, object);
  }
  return object;
}
