// Links the scanned objects into a tree. What has no place goes to lost+found, as in Yaffs.
import { type ByteString, fromText } from '../../../base/names.js';
import { ID, MAX_READ_DEPTH, OBJECT_TYPE } from '../layout.js';
import { impliedHeader } from '../structures/header.js';
import { type Objects, YaffsObject } from '../structures/object.js';

export const LOST_FOUND = fromText('lost+found');

export type Oddity =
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
  /** In the tree with a made-up place, or left out of it. */
  oddities: Map<YaffsObject, Oddity>;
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
export function madeUpName({ id }: YaffsObject, siblings?: Map<ByteString, YaffsObject>): ByteString {
  for (let suffix = 0; ; suffix++) {
    const name = fromText(`obj${id}${suffix === 0 ? '' : `.${suffix}`}`);
    if (!siblings?.has(name)) return name;
  }
}

class Linker {
  readonly tree: Tree = { objects: new Map(), oddities: new Map(), deleted: [] };
  private readonly scanned: Objects;

  constructor(scanned: Objects) {
    this.scanned = scanned;
  }

  link(): void {
    const { objects, deleted, oddities } = this.tree;
    objects.set(ID.root, builtIn(this.scanned, ID.root, 0, '' as ByteString, 0o755));
    objects.set(ID.lostFound, builtIn(this.scanned, ID.lostFound, ID.root, LOST_FOUND, 0o700));
    for (const object of this.scanned.values()) {
      if (object.id <= ID.deleted) continue;
      if (object.isDeleted) deleted.push(object);
      else if (!object.type && object.header.type !== OBJECT_TYPE.hardlink) oddities.set(object, 'bad-type');
      else objects.set(object.id, object);
    }
    const members = [...objects.values()].filter(({ id }) => id > ID.deleted);
    for (const object of members) {
      if (object.header.type === OBJECT_TYPE.hardlink && !this.isLinkable(object.header.equivalent))
        this.drop(object, 'dangling-link');
      else this.findParent(object);
    }
    this.rootAll();
    for (const object of objects.values()) if (object.type === 'dir') object.children = new Map();
    // Objects before links, so that of two names alike it is the link that gives way.
    const isLink = (object: YaffsObject): number => Number(object.header.type === OBJECT_TYPE.hardlink);
    const placed = [...objects.values()]
      .filter(({ id }) => id > ID.deleted)
      .sort((a, b) => isLink(a) - isLink(b));
    for (const object of placed) this.enter(object);
  }

  private isLinkable(id: number): boolean {
    const type = this.tree.objects.get(id)?.type;
    return type !== undefined && type !== 'dir';
  }

  private drop(object: YaffsObject, oddity: Oddity): void {
    this.tree.objects.delete(object.id);
    this.tree.oddities.set(object, oddity);
  }

  private strand(object: YaffsObject, oddity: Oddity): void {
    object.header.parent = ID.lostFound;
    if (!this.tree.oddities.has(object)) this.tree.oddities.set(object, oddity);
  }

  private findParent(object: YaffsObject): void {
    const { objects } = this.tree;
    const { parent } = object.header;
    if (!object.headerChunk) this.strand(object, 'no-header');
    // A header with the summary's id would not be read back.
    else if (
      parent > ID.deleted &&
      parent !== ID.summary &&
      !this.scanned.has(parent) &&
      !objects.has(parent)
    ) {
      const implied = new YaffsObject(
        parent,
        impliedHeader(OBJECT_TYPE.dir, ID.lostFound, '' as ByteString, 0o755),
      );
      objects.set(parent, implied);
      this.strand(implied, 'no-header');
    } else if (objects.get(parent)?.type !== 'dir') this.strand(object, 'no-parent');
  }

  /** Breaks cycles, and chains that are too long. */
  private rootAll(): void {
    const { objects } = this.tree;
    const depths = new Map<number, number>([
      [ID.root, 0],
      [ID.lostFound, 1],
    ]);
    const settle = ({ id, header }: YaffsObject): number => {
      const depth = (depths.get(header.parent) as number) + 1;
      depths.set(id, depth);
      return depth;
    };
    const trail: YaffsObject[] = [];
    const met = new Set<YaffsObject>();
    for (const start of objects.values()) {
      for (
        let object = start;
        !depths.has(object.id);
        object = objects.get(object.header.parent) as YaffsObject
      ) {
        if (met.has(object)) this.strand(object, 'no-parent');
        met.add(object);
        trail.push(object);
      }
      for (let object = trail.pop(); object; object = trail.pop()) {
        if (settle(object) <= MAX_READ_DEPTH) continue;
        this.strand(object, 'too-deep');
        settle(object);
      }
    }
  }

  private enter(object: YaffsObject): void {
    const { objects, oddities } = this.tree;
    const { header } = object;
    const siblings = (): Map<ByteString, YaffsObject> =>
      objects.get(header.parent)?.children as Map<ByteString, YaffsObject>;
    const fileOf = (each: YaffsObject): number =>
      each.header.type === OBJECT_TYPE.hardlink ? each.header.equivalent : each.id;
    const rival = siblings().get(header.name);
    if (rival && fileOf(rival) === fileOf(object)) {
      this.drop(object, 'duplicate-link');
      return;
    }
    if (rival) this.strand(object, 'duplicate-name');
    if (header.name === '' && !oddities.has(object)) oddities.set(object, 'no-name');
    if (header.name === '' || siblings().has(header.name)) header.name = madeUpName(object, siblings());
    siblings().set(header.name, object);
    if (header.type === OBJECT_TYPE.hardlink) objects.get(header.equivalent)?.links.push(object);
  }
}

export function linkObjects(scanned: Objects): Tree {
  const linker = new Linker(scanned);
  linker.link();
  return linker.tree;
}

/** The hard links that an interrupted rename has left over, which is no damage. */
export function linksLeftByCut({ oddities, deleted }: Tree): YaffsObject[] {
  // Yaffs itself loses a file that has hard links, if the power goes while it is renamed over.
  const shadowed = new Set(deleted.filter((object) => object.shadowed).map(({ id }) => id));
  return [...oddities]
    .filter(
      ([{ header }, oddity]) =>
        oddity === 'duplicate-link' || (oddity === 'dangling-link' && shadowed.has(header.equivalent)),
    )
    .map(([link]) => link);
}
