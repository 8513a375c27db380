export interface BlockDevice {
  readonly blockSize: number;
  readonly blockCount: number;
  /** The result may be shared with a cache: never modify it. */
  read(block: number): Uint8Array;
  /** Sure to last only after a flush. */
  write(block: number, bytes: Uint8Array): void;
  flush(): void;
}

/** Where a journal lives. The block numbers in its superblock count from the start of `log`. */
export interface JournalPlace {
  log: BlockDevice;
  /** 0 for an internal journal; on an external device, the block after that device's own label. */
  superblockAt: number;
}
