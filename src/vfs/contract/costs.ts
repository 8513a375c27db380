/** One count of the flash that inodes take, in data bytes. */
export interface Costs {
  /** Of the whole file system, if that is more than `space.total`. */
  size?: number;
  /**
   * The live structures that belong to this inode: its data as stored, its headers, its xattrs and a directory's
   * entries. What several inodes share is charged to the first that is asked for, so ask for each only once.
   */
  of(ino: number): number;
}

/** A test that is true the first time that it sees each key. */
export function firstUses<Key>(): (key: Key) => boolean {
  const seen = new Set<Key>();
  return (key) => {
    if (seen.has(key)) return false;
    seen.add(key);
    return true;
  };
}
