import type { SoundChunk } from './chunk.js';

const GROUP_SIZE = 64;

type Group = (SoundChunk | undefined)[];

/**
 * A file's data chunks by index. It works like a `Map` that iterates in the order of the file.
 *
 * Most files are written from start to end, so their chunks arrive in order, or in reverse order from the scan. Those
 * are only listed, a run at a time. The first look-up or change by index splits the runs and sorts the chunks into
 * groups: neighbouring chunks share a short array, and a hole of any length costs nothing.
 */
export class ChunkMap {
  size = 0;
  /** In rising or in falling order; a small file's only one needs no array. There are no groups while this is set. */
  private listed: SoundChunk | SoundChunk[] | undefined = undefined;
  /** Most files need no other group, so this one is only as long as it has to be. */
  private firstGroup: Group | undefined = undefined;
  private laterGroups: Map<number, Group> | undefined = undefined;

  /** Adds a chunk or a run that continues the list's order. False, with nothing done, if it does not. */
  addInOrder(run: SoundChunk): boolean {
    if (this.listed) {
      const { listed } = this;
      const first = Array.isArray(listed) ? listed[0] : listed;
      const last = Array.isArray(listed) ? listed[listed.length - 1] : listed;
      const falls = run.index + run.count <= last.index && last.index <= first.index;
      const rises = run.index >= last.index + last.count && last.index >= first.index;
      if (!falls && !rises) return false;
      if (Array.isArray(listed)) listed.push(run);
      else this.listed = [listed, run];
    } else if (this.firstGroup || this.laterGroups) return false;
    else this.listed = run;
    this.size += run.count;
    return true;
  }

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
    this.listed = undefined;
    this.firstGroup = undefined;
    this.laterGroups = undefined;
  }

  /** The chunks in order, each alone or in a run. */
  runs(): readonly SoundChunk[] {
    const { listed } = this;
    if (listed && !Array.isArray(listed)) return [listed];
    if (listed) return listed[0].index > listed[listed.length - 1].index ? listed.toReversed() : listed;
    return this.size === 0 ? [] : [...this.values()];
  }

  /** The chunks in order, each alone. This splits the runs. */
  *values(): Generator<SoundChunk, undefined> {
    if (this.listed) {
      for (const run of this.runs()) yield* run.split();
      return;
    }
    const later = this.laterGroups ? Uint32Array.from(this.laterGroups.keys()).sort() : [];
    for (const number of [0, ...later]) for (const chunk of this.group(number) ?? []) if (chunk) yield chunk;
  }

  *keys(): Generator<number> {
    for (const { index, count } of this.runs())
      for (let each = index; each < index + count; each++) yield each;
  }

  private group(number: number): Group | undefined {
    if (this.listed) this.sortIntoGroups(this.runs());
    return number === 0 ? this.firstGroup : this.laterGroups?.get(number);
  }

  private sortIntoGroups(runs: readonly SoundChunk[]): void {
    this.clear();
    for (const run of runs) for (const chunk of run.split()) this.set(chunk.index, chunk);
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
