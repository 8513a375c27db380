import { corrupt, FlashfsError } from '../../base/errors.js';
import { type ByteString, escapeControls } from '../../base/names.js';
import { alignDown, plural } from '../../base/numbers.js';
import { type ByteSource, skipSourceFill } from '../../mtd/store/source.js';
import type { Report } from '../../vfs/contract/finding.js';
import type { TreeNode } from '../../vfs/tree/tree.js';
import type { KnownIds } from '../metadata/acl-text.js';
import { readContent } from './content.js';
import { excerpt, isHeader } from './fields.js';
import { ArchiveInput } from './input.js';
import { BLOCK_SIZE, IDLE_PAX_KEYS, PAX_KEY } from './layout.js';
import { MemberReader, type StoredMember } from './member.js';
import { carryXattrs } from './replaced.js';
import { memberPath, TreeBuilder } from './tree-builder.js';
import { isXattrKey, xattrsAndMode } from './xattrs.js';

const KNOWN_KEYS = new Set<string>([...Object.values(PAX_KEY), ...IDLE_PAX_KEYS]);

export function isTar(source: ByteSource): boolean {
  return isHeader(source.read(0, BLOCK_SIZE));
}

/**
 * The tree that extracting an archive would give. A first pass reads every header, because an ACL may name a user whose
 * id only a later member tells. A second pass puts the members in their places, in order.
 * `name` is for messages. File contents are read from `source` on demand, so it must stay open.
 */
export function readTar(source: ByteSource, name: string, report: Report): TreeNode {
  const input = new ArchiveInput(source);
  const members = readMembers(input, name, report);
  const known = knownIds(members);
  const newest = members.reduce((time, { attributes }) => Math.max(time, attributes.mtime), 0);
  const tree = new TreeBuilder(newest, input.budget);
  for (const member of members) {
    try {
      const path = memberPath(member.name);
      const { type, linkname, attributes, device, content } = member;
      const onLost = (code: string, message: string): void =>
        report({ code, severity: 'error', message, paths: [path] });
      const node: TreeNode =
        type === 'hardLink'
          ? tree.linkTarget(linkname)
          : {
              type,
              ...attributes,
              ...xattrsAndMode(member, known, onLost),
              size: content?.size ?? 0,
              ...(type === 'dir' && { children: new Map() }),
              ...(type === 'symlink' && { target: linkname }),
              ...(device && { device }),
              ...(content && { content: () => readContent(source, content) }),
            };
      const old = tree.nodeAt(path);
      if (old && old.xattrs.size > 0) carryXattrs(old, node, path, report);
      if (tree.add(path, node)) {
        const message = 'the archive holds this name more than once; the later member is used';
        report({ code: 'tar-member-replaced', severity: 'note', message, paths: [path] });
      }
    } catch (error) {
      throw withPlace(error, name, `member '${excerpt(member.name)}'`);
    }
  }
  reportUnknownRecords(members, report);
  return tree.root;
}

export function withPlace(error: unknown, archive: string, place: string): unknown {
  if (!(error instanceof FlashfsError) || error.code === 'io') return error;
  return new FlashfsError(error.code, `${escapeControls(archive)}: ${place}: ${error.message}`, {
    cause: error,
  });
}

export function readMembers(input: ArchiveInput, name: string, report: Report): StoredMember[] {
  const reader = new MemberReader(input);
  const members: StoredMember[] = [];
  try {
    for (let member = reader.next(); member; member = reader.next()) members.push(member);
    checkEnd(input, report);
  } catch (error) {
    const member = reader.name === undefined ? '' : `member '${excerpt(reader.name)}' `;
    throw withPlace(error, name, `${member}at byte ${reader.offset}`);
  }
  return members;
}

/** tar stops at the first block of zeros, and so loses whatever follows a wiped header or a first archive. */
function checkEnd({ source, position }: ArchiveInput, report: Report): void {
  const next = skipSourceFill(source, 0, position);
  if (next === source.size) return;
  const start = alignDown(next, BLOCK_SIZE);
  if (start === position) throw corrupt('a header is all zeros, so the archive is damaged');
  if (isHeader(source.read(start, BLOCK_SIZE)))
    throw corrupt(
      `the archive ends here, but more members follow at byte ${start}; join archives with tar -A`,
    );
  const message = `ignored ${plural(source.size - next, 'byte')} after the end of the archive`;
  report({ code: 'tar-trailing-data', severity: 'warning', message });
}

/** The ids that the archive's own members give for user and group names. The host's accounts never count. */
function knownIds(members: StoredMember[]): KnownIds {
  const user = new Map<string, number>();
  const group = new Map<string, number>();
  const learn = (ids: Map<string, number>, name: string, id: number): void => {
    ids.set(name, (ids.get(name) ?? id) === id ? id : Number.NaN);
  };
  for (const { userName, groupName, attributes } of members) {
    learn(user, userName, attributes.uid);
    learn(group, groupName, attributes.gid);
  }
  for (const ids of [user, group]) learn(ids, 'root', 0);
  return { user, group };
}

function reportUnknownRecords(members: StoredMember[], report: Report): void {
  const uses = new Map<string, { first: ByteString; count: number }>();
  for (const { name, records } of members) {
    for (const key of records.keys()) {
      if (KNOWN_KEYS.has(key) || isXattrKey(key)) continue;
      const use = uses.get(key) ?? { first: memberPath(name), count: 0 };
      use.count++;
      uses.set(key, use);
    }
  }
  for (const [key, { first, count }] of uses) {
    const message = `ignored the pax record '${excerpt(key)}' of ${plural(count, 'member')}`;
    report({ code: 'tar-record-ignored', severity: 'warning', message, paths: [first] });
  }
}
