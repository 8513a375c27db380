// Calls what a plugin may or may not have: with a default where one makes sense, and else with a refusal by name.
import { FlashfsError, unlessCorrupt } from '../../base/errors.js';
import { walkVolume } from '../tree/walk.js';
import type { Editor, PendingStep } from './editor.js';
import type { Finding } from './finding.js';
import type { Volume } from './volume.js';

/** Each capability in a user's words. */
const FEATURES = {
  dump: 'a dump of its structures',
  mapFile: "a map of a file's bytes",
  usage: 'a block map',
  costs: 'measuring the space that files take',
  history: 'history',
  edit: 'editing or repair',
  setXattr: 'setting xattrs',
  removeXattr: 'removing xattrs',
  collect: 'garbage collection',
  scrub: 'scrubbing',
  resize: 'resizing',
  repair: 'repair',
} as const satisfies { [Name in keyof (Volume & Editor)]?: string };

type Capability = keyof typeof FEATURES;
type Having<Owner, Name extends keyof Owner> = Owner & Required<Pick<Owner, Name>>;

function having<Owner, Name extends Capability & keyof Owner>(
  owner: Owner,
  name: Name,
  { limits }: Volume,
): Having<Owner, Name> {
  if (owner[name]) return owner as Having<Owner, Name>;
  throw new FlashfsError('unsupported', `${limits.title} does not support ${FEATURES[name]}`);
}

/** The volume, if it has this capability: `volumeWith(volume, 'usage').usage()`. */
export function volumeWith<Name extends Capability & keyof Volume>(
  volume: Volume,
  name: Name,
): Having<Volume, Name> {
  return having(volume, name, volume);
}

/** The same for the editor of a volume. */
export function editorWith<Name extends Capability & keyof Editor>(
  { volume, editor }: { volume: Volume; editor: Editor },
  name: Name,
): Having<Editor, Name> {
  return having(editor, name, volume);
}

export function compressorsInUse(volume: Volume): string[] {
  return volume.compressors?.() ?? volume.describe().compression;
}

export function pendingSteps(volume: Volume): PendingStep[] {
  return volume.pending?.() ?? [];
}

/** A format without a check of its own is checked by reading all that it holds. */
export function checkVolume(volume: Volume): Finding[] {
  if (volume.check) return volume.check();
  const unreadable: Finding[] = [];
  for (const { path, stat } of walkVolume(volume)) {
    const readAll = (): void => {
      volume.xattrs(stat.ino);
      if (stat.type === 'file' && !stat.encrypted) for (const _ of volume.read(stat.ino));
    };
    unlessCorrupt(readAll, (message) =>
      unreadable.push({ code: 'content-unreadable', severity: 'error', message, paths: [path] }),
    );
  }
  return [...volume.findings(), ...unreadable];
}
