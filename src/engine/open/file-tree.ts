// A tree that a program writes down as an object, to build an image from or to compare one with.
//
// Its keys are whole paths, and objects do not nest. So an object always describes one file, and a misspelt key in it
// is an error, where it could otherwise pass for a folder's content.
import { FlashfsError } from '../../base/errors.js';
import { type ByteString, escapeControls, fromText, printable } from '../../base/names.js';
import { isPlainObject, type WebBlob, type WebUrl } from '../../base/web-types.js';
import { type FileType, isDevice } from '../../vfs/contract/inode.js';
import { allTimesAt } from '../../vfs/contract/times.js';
import { ACL_ACCESS, aclWithMode, modeWithAcl } from '../../vfs/posix/acl.js';
import { emptyDirectory, regularFile, type TreeNode } from '../../vfs/tree/tree.js';
import {
  type AnyMode,
  bytesOf,
  type FileContent,
  type FileOptions,
  overridesOf,
} from '../edit/file-options.js';
import { xattrValue } from '../metadata/xattr-values.js';
import { requireCounts } from '../options.js';
import { type Path, toByteString } from '../selection.js';
import { memberPath, TreeBuilder } from '../tar/tree-builder.js';

type Content = FileContent | WebBlob | WebUrl;

interface Attributes extends FileOptions<AnyMode> {
  /** Capabilities and ACLs may be in the text forms of setcap and getfacl. */
  xattrs?: Record<string, string | Uint8Array>;
}

type Description =
  | (Attributes & { type?: 'file'; content: Content })
  | (Attributes & { type?: 'symlink'; target: Path })
  | (Attributes & { type: 'char' | 'block'; major: number; minor: number })
  | (Attributes & { type: 'dir' | 'fifo' | 'socket' })
  | { /** Another path of the tree, of which this is a hard link. */ link: string };

/** By path, a file's content or a description. Folders that only appear in paths are implied. */
export type FileTree = Readonly<Record<string, Content | Description>>;

interface Fields extends Attributes {
  type?: FileType;
  content?: unknown;
  target?: Path;
  major?: number;
  minor?: number;
}

const COMMON_KEYS = ['type', 'mode', 'owner', 'mtime', 'xattrs'];
const REQUIRED_KEYS: Readonly<Record<FileType, readonly (keyof Fields)[]>> = {
  file: ['content'],
  symlink: ['target'],
  char: ['major', 'minor'],
  block: ['major', 'minor'],
  dir: [],
  fifo: [],
  socket: [],
};
const DEFAULT_MODES: Partial<Record<FileType, number>> = { dir: 0o755, symlink: 0o777 };

const refusal = (message: string): FlashfsError => new FlashfsError('usage', escapeControls(message));

export function isFileTree(value: unknown): value is FileTree {
  // An `ImageReader` may be an object literal too.
  return isPlainObject(value) && typeof value.read !== 'function';
}

function typeOf(fields: Fields): FileType {
  if (fields.type === undefined && fields.content !== undefined) return 'file';
  if (fields.type === undefined && fields.target !== undefined) return 'symlink';
  if (fields.type === undefined)
    throw refusal(
      "give content, target, link or type; what a folder holds goes under whole paths, as 'etc/passwd'",
    );
  if (Object.hasOwn(REQUIRED_KEYS, fields.type)) return fields.type;
  throw refusal(`'${fields.type}' is not a type; choose from ${Object.keys(REQUIRED_KEYS).join(', ')}`);
}

function requireKeys(fields: Fields, type: FileType): void {
  const missing = REQUIRED_KEYS[type].find((key) => fields[key] === undefined);
  if (missing) throw refusal(`the type ${type} needs '${missing}'`);
  const known = [...COMMON_KEYS, ...REQUIRED_KEYS[type]];
  for (const [key, value] of Object.entries(fields)) {
    if (value !== undefined && !known.includes(key))
      throw refusal(`the type ${type} takes no '${key}', only ${known.join(', ')}`);
  }
}

function xattrsOf({ xattrs = {} }: Fields): Map<ByteString, Uint8Array> {
  const values = new Map<ByteString, Uint8Array>();
  for (const [key, value] of Object.entries(xattrs)) {
    const name = fromText(key);
    values.set(name, xattrValue(name, typeof value === 'string' ? value : bytesOf(value)));
  }
  return values;
}

function nodeOf(fields: Fields, time: number): TreeNode {
  const type = typeOf(fields);
  requireKeys(fields, type);
  const node = emptyDirectory(time);
  if (type !== 'dir') node.children = undefined;
  if (type === 'file') {
    const bytes = bytesOf(fields.content);
    Object.assign(
      node,
      regularFile(time, bytes.length, () => (bytes.length > 0 ? [{ offset: 0, bytes }] : [])),
    );
  }
  if (fields.target !== undefined) node.target = toByteString(fields.target);
  if (node.target === '' || node.target?.includes('\0'))
    throw refusal("a symlink's target cannot be empty or hold a NUL");
  const { major = 0, minor = 0 } = fields;
  requireCounts({ major, minor });
  if (isDevice(type)) node.device = { major, minor };
  Object.assign(node, { type, mode: DEFAULT_MODES[type] ?? 0o644 }, overridesOf(fields));
  const xattrs = xattrsOf(fields);
  // Linux keeps the mode and the access ACL in step. A mode that is given wins, as a chmod would.
  const acl = xattrs.get(ACL_ACCESS);
  if (acl && fields.mode === undefined) node.mode = modeWithAcl(node.mode, acl);
  else if (acl) xattrs.set(ACL_ACCESS, aclWithMode(acl, node.mode));
  return Object.assign(node, allTimesAt(node.mtime), { xattrs });
}

/** `time` is for the files that name none. */
export function readFileTree(files: FileTree, time: number): TreeNode {
  const builder = new TreeBuilder(time);
  const added = new Set<ByteString>();
  const add = (key: string, makeNode: () => TreeNode): void => {
    if (key.includes('\0') || key.split('/').includes('..'))
      throw refusal(`${key}: a path in a tree cannot hold '..' or a NUL`);
    const path = memberPath(fromText(key));
    try {
      if (added.has(path)) throw refusal('the tree has this path twice');
      added.add(path);
      builder.add(path, makeNode());
    } catch (error) {
      if (!(error instanceof FlashfsError)) throw error;
      throw new FlashfsError(error.code, `${printable(path)}: ${error.message}`);
    }
  };
  // Hard links come last, so that the order of the keys does not matter.
  const links: [key: string, existing: string][] = [];
  for (const [key, value] of Object.entries<unknown>(files)) {
    if (!isPlainObject(value)) add(key, () => nodeOf({ type: 'file', content: value }, time));
    else if (typeof value.link !== 'string') add(key, () => nodeOf(value, time));
    else if (Object.keys(value).length === 1) links.push([key, value.link]);
    else throw refusal(`${key}: a hard link shares everything with its file, and takes no other key`);
  }
  for (const [key, existing] of links) add(key, () => builder.linkTarget(fromText(existing)));
  return builder.root;
}
