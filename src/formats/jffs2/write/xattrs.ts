import type { ByteString } from '../../../base/names.js';
import type { Report } from '../../../vfs/contract/finding.js';
import type { Datum, Model } from '../read/model.js';
import type { Inode } from '../structures/inode.js';
import { isRemoval, type XrefNode } from '../structures/nodes.js';
import { fullName, type StoredXattr, sharingKey } from '../structures/xattr.js';
import type { Appender } from './appender.js';

/** Sets and removes xattrs. Inodes with the same name and value share one node. */
export class XattrWriter {
  private readonly model: Model;
  private readonly writer: Appender;
  private readonly deleter: Appender;
  private readonly report: Report;
  /** The image has no xattrs yet, so its kernel may lack support for them. */
  private mustWarn: boolean;
  /** The values in use, by `sharingKey`. */
  private shared?: Map<string, Datum>;

  constructor(model: Model, writer: Appender, deleter: Appender, hasXattrs: boolean, report: Report) {
    this.model = model;
    this.writer = writer;
    this.deleter = deleter;
    this.report = report;
    this.mustWarn = !hasXattrs;
  }

  set(inode: Inode, stored: StoredXattr): void {
    const { model } = this;
    const datum = this.acquire(stored);
    try {
      this.writer.xref(inode, datum.node.xid, false);
    } finally {
      model.useDatum(datum, -1);
    }
    const replaced = this.xrefsNamed(inode, fullName(stored)).filter(({ xid }) => xid !== datum.node.xid);
    for (const { xid } of replaced) this.deleter.xref(inode, xid, true);
    if (this.mustWarn) {
      const message =
        'the image had no xattrs so far, and a kernel built without xattr support will now refuse it';
      this.report({ code: 'first-xattr', severity: 'warning', message });
    }
    this.mustWarn = false;
  }

  /** Linux keeps the xrefs to earlier values of a name. The oldest is removed first, or a power cut could revive it. */
  remove(inode: Inode, name: ByteString): void {
    for (const { xid } of this.xrefsNamed(inode, name)) this.deleter.xref(inode, xid, true);
  }

  private xrefsNamed(inode: Inode, name: ByteString | undefined): XrefNode[] {
    const hasName = ({ xid }: XrefNode): boolean => {
      const datum = this.model.xattrData.get(xid);
      return datum !== undefined && fullName(datum.node) === name;
    };
    return [...inode.newestXrefs()]
      .filter((xref) => !isRemoval(xref) && hasName(xref))
      .sort((a, b) => a.version - b.version);
  }

  /** A datum with this name and value, with the caller counted as a user so that it is not collected. */
  private acquire(stored: StoredXattr): Datum {
    this.shared ??= new Map(
      [...this.model.xattrData.values()]
        .filter(({ users }) => users > 0)
        .map((datum) => [sharingKey(datum.node), datum]),
    );
    const key = sharingKey(stored);
    const known = this.shared.get(key);
    if (known && known.users > 0) {
      this.model.useDatum(known, 1);
      return known;
    }
    const datum = this.writer.datum(stored);
    this.shared.set(key, datum);
    return datum;
  }
}
