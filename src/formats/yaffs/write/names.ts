// Creates, moves and deletes objects. A name is part of its object's header, so each change of one is a single page.
//
// To delete an object is to move it to a hidden directory; that header is its deletion record. A rename over another
// object takes three pages: the new header, which shadows the other, then the other's deletion record, and then the
// header again without the shadow. The first page alone makes the whole change, so a power cut cannot split it.
// A hard link is an object of its own that points to the file. When the file loses its own name, it takes a link's.
import { FlashfsError } from '../../../base/errors.js';
import { fromText } from '../../../base/names.js';
import type { NameInDirectory } from '../../../vfs/contract/editor.js';
import { ID, MAX_DEPTH, OBJECT_TYPE } from '../layout.js';
import { chunksOf, type Mounted } from '../read/mounted.js';
import { type Header, impliedHeader } from '../structures/header.js';
import { childrenOf, YaffsObject } from '../structures/object.js';
import type { Space } from './gc/space.js';
import type { Records } from './records.js';

const DELETED = fromText('deleted');

export function requireShallow(depth: number): void {
  if (depth > MAX_DEPTH)
    throw new FlashfsError('limit', `Yaffs moves what lies more than ${MAX_DEPTH} levels deep to lost+found`);
}

export class NameWriter {
  private readonly mounted: Mounted;
  private readonly records: Records;
  private readonly space: Space;
  /** Ids that some page on flash has, dead ones included. */
  private taken = new Set<number>();
  private nextId: number = ID.last + 1;

  constructor(mounted: Mounted, records: Records, space: Space) {
    this.mounted = mounted;
    this.records = records;
    this.space = space;
  }

  at({ directory, name }: NameInDirectory): YaffsObject | undefined {
    return this.mounted.objects.get(directory)?.children?.get(name);
  }

  /** `added` is 0 for a stand-in that is deleted again at once, and so may use the reserve. */
  create(header: Header, added = 1): YaffsObject {
    const { objects } = this.mounted;
    if (added > 0) requireShallow(this.depthOf(header.parent) + 1);
    this.space.reserve(1, added);
    const object = new YaffsObject(this.freeId(), header);
    this.records.header(object);
    objects.set(object.id, object);
    if (object.type === 'dir') object.children = new Map();
    this.addToParent(object);
    return object;
  }

  link({ directory, name }: NameInDirectory, file: YaffsObject, added = 1): void {
    const header = { ...impliedHeader(OBJECT_TYPE.hardlink, directory, name, 0), equivalent: file.id };
    file.addLink(this.create(header, added));
  }

  /** A file with hard links lives on under one of their names. */
  remove(object: YaffsObject): void {
    const [firstLink] = object.links;
    if (firstLink) this.move(object, { directory: firstLink.header.parent, name: firstLink.header.name });
    else {
      this.space.reserve(1);
      this.delete(object);
    }
  }

  /** Refuses a move that would take the object, or anything below it, deeper than Yaffs allows. */
  requireHeadroom(object: YaffsObject, { directory }: NameInDirectory): void {
    let depth = this.depthOf(directory);
    if (depth <= this.depthOf(object.header.parent)) return;
    for (let level = [object]; level.length > 0; level = childrenOf(level)) requireShallow(++depth);
  }

  /** The new header names the object that it replaces, so the two change in one step. */
  move(object: YaffsObject, to: NameInDirectory): void {
    const { records } = this;
    let replaced = this.at(to);
    if (replaced && replaced.links.length > 0) {
      // Shadowing would take the file from its other names too, so a link stands in for it first.
      const [firstLink] = replaced.links;
      this.link(to, replaced, 0);
      this.move(replaced, { directory: firstLink.header.parent, name: firstLink.header.name });
      replaced = this.at(to);
    }
    this.space.reserve(replaced ? 3 : 1);
    const { parent, name } = object.header;
    records.header(object, { parent: to.directory, name: to.name }, { shadows: replaced?.id });
    this.removeFromParent(object, { directory: parent, name });
    if (replaced) {
      this.delete(replaced);
      records.header(object);
    }
    this.addToParent(object);
  }

  /** Writes the deletion record. The caller has made room for it. */
  delete(object: YaffsObject): void {
    const { records, mounted } = this;
    const { parent, name, type, equivalent } = object.header;
    records.header(
      object,
      { parent: ID.deleted, name: DELETED, size: 0, xattrs: new Map() },
      { shrink: true },
    );
    // The header goes last, so that YAFFS1 never finds data without it.
    for (const chunk of chunksOf(object).reverse()) records.markDead(chunk);
    this.removeFromParent(object, { directory: parent, name });
    if (mounted.objects.get(object.id) === object) mounted.objects.delete(object.id);
    const file = type === OBJECT_TYPE.hardlink ? mounted.objects.get(equivalent) : undefined;
    if (file) file.links = file.links.filter((link) => link !== object);
  }

  private depthOf(directory: number): number {
    let depth = 0;
    for (let id = directory; id !== ID.root; id = this.mounted.objects.get(id)?.header.parent ?? ID.root)
      depth++;
    return depth;
  }

  private addToParent(object: YaffsObject): void {
    this.mounted.objects.get(object.header.parent)?.children?.set(object.header.name, object);
  }

  private removeFromParent(object: YaffsObject, entry: NameInDirectory): void {
    if (this.at(entry) === object) this.mounted.objects.get(entry.directory)?.children?.delete(entry.name);
  }

  /** An id that no page on flash has, so that no old page can be taken for the new object's. */
  private freeId(): number {
    const { blocks, objects } = this.mounted;
    for (let rounds = 0; ; this.nextId++) {
      if (this.nextId > ID.last) {
        if (++rounds > 1)
          throw new FlashfsError('no-space', `all ${ID.last} object ids are in use; try 'flashfs gc'`);
        const onFlash = blocks.flatMap(({ state, chunks }) =>
          state === 'checkpoint' ? [] : chunks.map(({ tags }) => tags?.id ?? 0),
        );
        const shadowed = [...objects.values()].map(({ header }) => header.shadows);
        this.taken = new Set([...onFlash, ...shadowed, ...objects.keys()]);
        this.nextId = ID.first;
      }
      if (!this.taken.has(this.nextId)) return this.nextId++;
    }
  }
}
