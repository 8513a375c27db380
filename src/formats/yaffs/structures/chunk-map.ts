import type { SoundChunk } from './chunk.js';

const GROUP_SIZE = 64;

type Group = (SoundChunk | undefined)[];

/**
 * A file's data chunks by index. It works like a `Map` that iterates in the order of the file, in a fifth of the
 * memory: neighbouring chunks share a short array, and a hole of any length costs nothing.
 */
export class ChunkMap {
  size = 0;
  /** Most files need no other group, so this one is only as long as it has to be. */
  private firstGroup: Group | undefined = undefined;
  private laterGroups: Map<number, Group> | undefined = undefined;

  get(index: number): SoundChunk | undefined {
    return this.group(Math.floor(index / GROUP_SIZE))?.[index % GROUP_SIZE];
  }

  has(index: number): boolean {
    return this.get(index) !== undefined;
  }

  set(index: number, chunk: SoundChunk): void {
    const group = this.group(Math.floor(index / GROUP_SIZE)) ?? this.addGroupFor(index);
    if (!group[index % GROUP_SIZE]) this.size++;
    group[index % GROUP_SIZE] = chunk;
  }

  /** Whether it was there. */
  delete(index: number): boolean {
    const group = this.group(Math.floor(index / GROUP_SIZE));
    if (!group?.[index % GROUP_SIZE]) return false;
    group[index % GROUP_SIZE] = undefined;
    this.size--;
    return true;
  }

  clear(): void {
    this.size = 0;
    this.firstGroup = undefined;
    this.laterGroups = undefined;
  }

  *values(): Generator<SoundChunk, undefined> {
    const later = this.laterGroups ? Uint32Array.from(this.laterGroups.keys()).sort() : [];
    for (const number of [0, ...later]) for (const chunk of this.group(number) ?? []) if (chunk) yield chunk;
  }

  *keys(): Generator<number> {
    for (const chunk of this.values()) yield chunk.tags.index;
  }

  private group(number: number): Group | undefined {
    return number === 0 ? this.firstGroup : this.laterGroups?.get(number);
  }

  private addGroupFor(index: number): Group {
    if (index < GROUP_SIZE) {
      this.firstGroup = new Array(index + 1);
      return this.firstGroup;
    }
    const group: Group = new Array(GROUP_SIZE);
    this.laterGroups ??= new Map();
    this.laterGroups.set(Math.floor(index / GROUP_SIZE), group);
    return group;
  }
}
