// What the views share: the open dump, the changes made to it, and what the user is looking at.
import type { ByteString } from '../../base/names.js';
import type { Finding } from '../../engine/exports.js';
import type { Change, Dump, Overview, Place, Where } from '../worker/protocol.js';

export const VIEWS = ['Chip', 'Files', 'Blocks', 'Health', 'History', 'Compare', 'Changes'] as const;

export interface Focus {
  view: (typeof VIEWS)[number];
  /** An index into `Overview.places`. */
  place: number;
  path?: ByteString;
  /** A place in the image, whose block is to be shown. */
  offset?: number;
}

/** A change that has been made, and the dump that it left. */
export interface Step {
  title: string;
  command: string;
  /** The file that the command reads, if any. */
  input?: File;
  findings: Finding[];
  dump: Dump;
  overview: Overview;
}

export interface Session {
  /** With all pending changes. */
  dump: Dump;
  original: Dump;
  steps: Step[];
  overview: Overview;
  focus: Focus;
  /** The file system in focus. A chip may have none. */
  place?: Place;
  where: Where;
  go(focus: Partial<Focus>): void;
  /** Resolves to whether it was made. If not, the user has been told why. */
  change(title: string, change: Change): Promise<boolean>;
  undo(): void;
  save(): void;
  /** Shows a message until the user closes it. */
  tell(message: string, findings?: Finding[]): void;
}

let lastId = 0;

export function newDump(dump: Omit<Dump, 'id'>): Dump {
  return { ...dump, id: ++lastId };
}

export const dumpOfFile = (file: File): Dump =>
  newDump({ name: file.name, content: file, options: {}, keys: [] });

/** `dump.img.gz` becomes `dump-changed.img.gz`. */
export const changedName = (name: string): string => name.replace(/^.[^.]*/, '$&-changed');

/** The commands that the page shows read their files from one folder, so two of those must not share a name. */
export function withOwnInputName(change: Change, steps: Step[]): Change {
  if (change.kind !== 'put') return change;
  const { content } = change;
  const taken = new Set(steps.map(({ input }) => input?.name));
  let name = content.name;
  for (let number = 2; taken.has(name); number++) name = `${content.name}.${number}`;
  return { ...change, content: new File([content], name) };
}

/** The index of the file system that a verdict or a difference is about, or -1. */
export function placeNamed(
  { places }: Overview,
  { partition, volume, offset }: Pick<Finding, 'partition' | 'volume'> & { offset?: number },
): number {
  return places.findIndex((place) => {
    if (volume !== undefined && place.volume !== volume) return false;
    if (offset !== undefined) return place.offset <= offset && offset < place.offset + place.size;
    return partition === undefined || place.partition === partition;
  });
}
