// An edit asks fs_config and file_contexts about one entry at a time, where a build hands them its whole tree.
import type { ByteString } from '../../base/names.js';
import type { Report } from '../../vfs/contract/finding.js';
import type { Attributes, FileType } from '../../vfs/contract/inode.js';

export interface Assignment {
  attributes?: Partial<Pick<Attributes, 'mode' | 'uid' | 'gid'>>;
  /** No value means that the entry is not to have this xattr. */
  xattrs?: Map<ByteString, Uint8Array | undefined>;
}

export interface EntryRules {
  /** `path` is the one in the image, without the mount point. */
  find(path: ByteString, type: FileType): Assignment;
  /** Warns of the entries that were asked about and have no rule. */
  report(report: Report): void;
}
