// Links the scanned objects into a tree. There are no directory entries: each header has its object's name and parent.
//
// After damage, that may not add up to a tree. As in Yaffs, an object goes to lost+found if it has no header, if its
// parent is no directory, if it is part of a cycle, or if its name is taken. A hard link to nothing is left out. Each
// such case is kept in `linkProblems`, for the check to report and the repair to make permanent.
import { type ByteString, fromText } from '../../../base/names.js';
import { ID, MAX_READ_DEPTH, OBJECT_TYPE } from '../layout.js';
import { impliedHeader } from '../structures/header.js';
import { type Objects, YaffsObject } from '../structures/object.js';

export const LOST_FOUND = fromText('lost+found');

export type LinkProblem =
  | 'no-header'
  | 'no-parent'
  | 'too-deep'
  | 'no-name'
  | 'duplicate-name'
  /** One name twice for one file: a power cut while a name passed from a hard link to its object. */
  | 'duplicate-link'
  | 'dangling-link'
  | 'bad-type';

export interface Tree {
  /** Only those in the tree, and the built-in root and lost+found. */
  objects: Objects;
  /** The objects that are not where their header says, or are left out of the tree. */
  linkProblems: Map<YaffsObject, LinkProblem>;
  /** Deleted by their own header, or by another's. */
  deleted: YaffsObject[];
}

function builtIn(scanned: Objects, id: number, parent: number, name: ByteString, mode: number): YaffsObject {
  const object = scanned.get(id) ?? new YaffsObject(id);
  const base = object.headerChunk ? object.header : impliedHeader(OBJECT_TYPE.dir, parent, name, mode);
  object.header = { ...base, type: OBJECT_TYPE.dir, parent, name, size: 0 };
  object.data.clear();
  return object;
}

/** As Yaffs names an object that has no name, but never the same as a sibling. */
export function generatedName({ id }: YaffsObject, siblings?: Map<ByteString, YaffsObject>): ByteString {
  for (let suffix = 0; ; suffix++) {
    const name = fromText(`obj${id}${suffix === 0 ? '' : `.${suffix}`}`);
    if (!siblings?.has(name)) return name;
  }
}

const isLink = ({ header }: YaffsObject): boolean => header.type === OBJECT_TYPE.hardlink;

/** The id of the object that a name stands for. */
export const inoOf = (object: YaffsObject): number => (isLink(object) ? object.header.equivalent : object.id);

class Linker {
  readonly tree: Tree = { objects: new Map(), linkProblems: new Map(), deleted: [] };
  private readonly scanned: Objects;

  constructor(scanned: Objects) {
    this.scanned = scanned;
  }

  link(): void {
    const { objects, deleted, linkProblems } = this.tree;
    objects.set(ID.root, builtIn(this.scanned, ID.root, 0, '' as ByteString, 0o755));
    objects.set(ID.lostFound, builtIn(this.scanned, ID.lostFound, ID.root, LOST_FOUND, 0o700));
    for (const object of this.scanned.values()) {
      if (object.id <= ID.deleted) continue;
      if (object.isDeleted) deleted.push(object);
      else if (!object.type && object.header.type !== OBJECT_TYPE.hardlink)
        linkProblems.set(object, 'bad-type');
      else objects.set(object.id, object);
    }
    for (const object of [...objects.values()]) {
      if (object.id <= ID.deleted) continue;
      if (isLink(object) && !this.isLinkable(object.header.equivalent)) this.drop(object, 'dangling-link');
      else this.findParent(object);
    }
    this.breakCyclesAndLongChains();
    for (const object of objects.values())
      if (object.header.type === OBJECT_TYPE.dir) object.children = new Map();
    // Objects before links, so that of two names alike it is the link that gives way.
    const links: YaffsObject[] = [];
    for (const object of objects.values()) {
      if (isLink(object)) links.push(object);
      else if (object.id > ID.deleted) this.addToParent(object);
    }
    for (const link of links) this.addToParent(link);
  }

  private isLinkable(id: number): boolean {
    const type = this.tree.objects.get(id)?.type;
    return type !== undefined && type !== 'dir';
  }

  private drop(object: YaffsObject, problem: LinkProblem): void {
    this.tree.objects.delete(object.id);
    this.tree.linkProblems.set(object, problem);
  }

  private moveToLostFound(object: YaffsObject, problem: LinkProblem): void {
    object.header.parent = ID.lostFound;
    if (!this.tree.linkProblems.has(object)) this.tree.linkProblems.set(object, problem);
  }

  private findParent(object: YaffsObject): void {
    const { objects } = this.tree;
    const { parent } = object.header;
    // No directory is made up with the summary's id, since a header with that id would not be read back.
    const isParentUnknown =
      parent > ID.deleted && parent !== ID.summary && !this.scanned.has(parent) && !objects.has(parent);
    if (!object.headerChunk) this.moveToLostFound(object, 'no-header');
    else if (isParentUnknown) {
      const implied = new YaffsObject(
        parent,
        impliedHeader(OBJECT_TYPE.dir, ID.lostFound, '' as ByteString, 0o755),
      );
      objects.set(parent, implied);
      this.moveToLostFound(implied, 'no-header');
    } else if (objects.get(parent)?.type !== 'dir') this.moveToLostFound(object, 'no-parent');
  }

  /** Climbs from each object to one whose depth is known, and then gives the depths on the way back down. */
  private breakCyclesAndLongChains(): void {
    const { objects } = this.tree;
    const depths = new Map<number, number>([
      [ID.root, 0],
      [ID.lostFound, 1],
    ]);
    const recordDepth = ({ id, header }: YaffsObject): number => {
      const depth = (depths.get(header.parent) as number) + 1;
      depths.set(id, depth);
      return depth;
    };
    const trail: YaffsObject[] = [];
    const met = new Set<YaffsObject>();
    for (const start of objects.values()) {
      // Nothing lies below what is no directory, so its own depth need not be kept.
      const isLeaf = start.header.type !== OBJECT_TYPE.dir;
      if (isLeaf && (depths.get(start.header.parent) ?? MAX_READ_DEPTH) < MAX_READ_DEPTH) continue;
      let object = start;
      while (!depths.has(object.id)) {
        if (met.has(object)) this.moveToLostFound(object, 'no-parent');
        met.add(object);
        trail.push(object);
        object = objects.get(object.header.parent) as YaffsObject;
      }
      for (let object = trail.pop(); object; object = trail.pop()) {
        if (recordDepth(object) <= MAX_READ_DEPTH) continue;
        this.moveToLostFound(object, 'too-deep');
        recordDepth(object);
      }
    }
  }

  private childrenOf(id: number): Map<ByteString, YaffsObject> {
    return this.tree.objects.get(id)?.children as Map<ByteString, YaffsObject>;
  }

  private addToParent(object: YaffsObject): void {
    const { objects, linkProblems } = this.tree;
    const { header } = object;
    let siblings = this.childrenOf(header.parent);
    const rival = siblings.get(header.name);
    if (rival && inoOf(rival) === inoOf(object)) {
      this.drop(object, 'duplicate-link');
      return;
    }
    if (rival) {
      this.moveToLostFound(object, 'duplicate-name');
      siblings = this.childrenOf(ID.lostFound);
    }
    if (header.name === '' && !linkProblems.has(object)) linkProblems.set(object, 'no-name');
    if (header.name === '' || (rival && siblings.has(header.name)))
      header.name = generatedName(object, siblings);
    siblings.set(header.name, object);
    if (header.type === OBJECT_TYPE.hardlink) objects.get(header.equivalent)?.addLink(object);
  }
}

export function linkObjects(scanned: Objects): Tree {
  const linker = new Linker(scanned);
  linker.link();
  return linker.tree;
}

/** The hard links that an interrupted rename has left over, which is no damage. */
export function linksLeftByCut({ linkProblems, deleted }: Tree): YaffsObject[] {
  // Yaffs itself loses a file that has hard links, if the power goes while it is renamed over.
  const shadowed = new Set(deleted.filter((object) => object.shadowed).map(({ id }) => id));
  return [...linkProblems]
    .filter(
      ([{ header }, problem]) =>
        problem === 'duplicate-link' || (problem === 'dangling-link' && shadowed.has(header.equivalent)),
    )
    .map(([link]) => link);
}
