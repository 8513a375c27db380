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
  private isFirst: boolean;
  private shared?: Map<string, Datum>;

  constructor(model: Model, writer: Appender, deleter: Appender, hasXattrs: boolean, report: Report) {
    this.model = model;
    this.writer = writer;
    this.deleter = deleter;
    this.report = report;
    this.isFirst = !hasXattrs;
  }

  set(inode: Inode, stored: StoredXattr): void {
    const { model } = this;
    const datum = this.hold(stored);
    try {
      this.writer.xref(inode, datum.node.xid, false);
    } finally {
      model.useDatum(datum, -1);
    }
    const replaced = this.xrefsNamed(inode, fullName(stored)).filter(({ xid }) => xid !== datum.node.xid);
    for (const { xid } of replaced) this.deleter.xref(inode, xid, true);
    if (this.isFirst) {
      const message =
        'the image had no xattrs so far, and a kernel built without xattr support will now refuse it';
      this.report({ code: 'first-xattr', severity: 'warning', message });
    }
    this.isFirst = false;
  }

  /** Linux leaves the references to replaced values unmarked. They go first, or an old value would return. */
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

  /** A datum with this name and value, kept from garbage collection until the caller lets go of it. */
  private hold(stored: StoredXattr): Datum {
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
