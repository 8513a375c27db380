// Decides the owner, mode and xattrs of an entry that an edit creates. From the weakest say to the strongest:
// 1. the entry's own, such as its source's mode;
// 2. what Linux takes from the directory: a setgid group, the default ACL and the SELinux label;
// 3. the source's xattrs, if they are copied;
// 4. the rules of fs_config and file_contexts;
// 5. what the user gave for this entry, such as `--mode`.
import type { ByteString } from '../../base/names.js';
import type { Report } from '../../vfs/contract/finding.js';
import type { Attributes, FileType, NewInode, Xattrs } from '../../vfs/contract/inode.js';
import { ACL_ACCESS, ACL_DEFAULT } from '../../vfs/posix/acl.js';
import { inheritFrom, SETGID } from '../../vfs/posix/inherit.js';
import type { Operations } from '../../vfs/posix/operations.js';
import { reportEntries } from '../metadata/assign.js';
import type { Assignment, EntryRules } from '../metadata/entry-rules.js';
import { SELINUX } from '../metadata/security-xattrs.js';

/** What to use in place of a source's or a replaced file's own. */
export type Overrides = Partial<Pick<Attributes, 'mode' | 'uid' | 'gid' | 'mtime' | 'mtimeNsec'>>;

export interface NewEntry extends NewInode {
  xattrs?: Xattrs;
  /** The mode is no source's, but the usual one under a umask. A default ACL takes the place of that umask. */
  hasUsualMode?: boolean;
}

const MODE_BEFORE_UMASK = { dir: 0o777, other: 0o666 };

export class Creator {
  private readonly operations: Operations;
  private readonly rules: readonly EntryRules[];
  private readonly labelledByParent: ByteString[] = [];

  constructor(operations: Operations, rules: readonly EntryRules[] = []) {
    this.operations = operations;
    this.rules = rules;
  }

  create(path: ByteString, entry: NewEntry, overrides: Overrides): void {
    const { operations } = this;
    const { volume } = operations;
    const place = operations.freePlace(path, entry.type === 'dir');
    const directory = place.ancestors[place.ancestors.length - 1];
    const parent = { ...volume.stat(directory), xattrs: volume.xattrs(directory) };
    const ignoresUmask = entry.hasUsualMode && parent.xattrs.has(ACL_DEFAULT);
    const mode = ignoresUmask ? MODE_BEFORE_UMASK[entry.type === 'dir' ? 'dir' : 'other'] : entry.mode;
    const { xattrs: acls, ...inherited } = inheritFrom(parent, { ...entry, mode });

    const assigned = this.assignedTo(place.path, entry.type);
    const xattrs = new Map([...acls, ...(entry.xattrs ?? []), ...assigned.xattrs]);
    const parentsLabel = parent.xattrs.get(SELINUX);
    if (parentsLabel && !xattrs.has(SELINUX)) {
      xattrs.set(SELINUX, parentsLabel);
      this.labelledByParent.push(place.path);
    }

    const chosen = { ...assigned.attributes, ...overrides };
    // As with mkdir -m, a mode does not take a directory's inherited setgid bit away.
    if (overrides.mode !== undefined && entry.type === 'dir')
      chosen.mode = overrides.mode | (inherited.mode & SETGID);
    operations.create(path, { ...entry, ...inherited, ...chosen }, place);
    this.setXattrs(place.path, xattrs, chosen.mode);
  }

  /** For a file whose content has been replaced. It keeps what neither the source, a rule nor the user changes. */
  update(path: ByteString, sourceXattrs: Xattrs, overrides: Overrides): void {
    const { attributes, xattrs } = this.assignedTo(path, 'file');
    for (const [name, value] of [...sourceXattrs, ...xattrs]) {
      if (value) this.operations.setXattr(path, name, value);
      else if (this.operations.hasXattr(path, name)) this.operations.removeXattr(path, name);
    }
    this.operations.setAttributes(path, { ...attributes, ...overrides });
  }

  /** Tells, once for a whole edit, which entries got a label or an owner that nobody chose for them. */
  report(report: Report): void {
    for (const rules of this.rules) rules.report(report);
    const what =
      'took the SELinux label of the directory; give --file-contexts to label by the policy instead';
    reportEntries(report, 'label-inherited', this.labelledByParent, what, 'note');
  }

  private assignedTo(path: ByteString, type: FileType): Required<Assignment> {
    const found = this.rules.map((rules) => rules.find(path, type));
    return {
      attributes: Object.assign({}, ...found.map(({ attributes }) => attributes)),
      xattrs: new Map(found.flatMap(({ xattrs }) => [...(xattrs ?? [])])),
    };
  }

  /** An access ACL sets the mode, so a mode that was chosen is set again after it. */
  private setXattrs(path: ByteString, xattrs: Map<ByteString, Uint8Array | undefined>, mode?: number): void {
    for (const [name, value] of xattrs) if (value) this.operations.setXattr(path, name, value);
    if (mode !== undefined && xattrs.has(ACL_ACCESS)) this.operations.setAttributes(path, { mode });
  }
}
