// Makes one change, as the command that it names would, and returns the new dump. The old one is only read.
import { FlashfsError, hasCode } from '../../base/errors.js';
import { type ByteString, fromText, printable, toBytes } from '../../base/names.js';
import type { Destination } from '../../engine/destination.js';
import { applyChange } from '../../engine/edit/edit.js';
import type { EditableImage } from '../../engine/edit/editable-image.js';
import { saveFile, saveImage } from '../../engine/edit/save.js';
import { transact } from '../../engine/edit/transaction.js';
import type { Finding } from '../../engine/exports.js';
import { openStored } from '../../engine/open/image-file.js';
import { shellWord } from '../../engine/options.js';
import { portablePlatform } from '../../engine/platform.js';
import { asChecks, type ChipSaver, repairWhole } from '../../engine/whole/repair.js';
import { flagOf, type OptionValues } from '../../vfs/contract/options.js';
import { readBlob } from './blobs.js';
import { ChangedCopy } from './changed-copy.js';
import { openDump, optionsOf } from './dumps.js';
import type { Change, Changed, Dump, Where } from './protocol.js';

function requireFree(image: EditableImage, path: ByteString): void {
  try {
    image.stat(toBytes(path));
  } catch (error) {
    if (hasCode(error, 'not-found')) return;
    throw error;
  }
  throw new FlashfsError('exists', `${printable(path)} exists already`);
}

function apply(image: EditableImage, change: Exclude<Change, { kind: 'repair' }>): void {
  const path = toBytes(change.path);
  if (change.kind === 'put') image.writeFile(path, readBlob(change.content));
  else if (change.kind === 'move') {
    // `mv` would replace a file of that name, or move into a folder.
    requireFree(image, change.to);
    image.move(path, toBytes(change.to));
  } else if (change.kind === 'mkdir') image.mkdir(path);
  else image.remove(path, { recursive: true });
}

/** A name that starts with a dash would pass for an option. */
const hostFile = (name: string): string => shellWord(fromText(name.replace(/^-/, './-')));

function flagsOf({ keys, journal }: Dump, options: OptionValues): string[] {
  const flags = Object.entries(options).map(([name, value]) =>
    value === true ? flagOf(name) : `${flagOf(name)} ${shellWord(fromText(`${value}`))}`,
  );
  for (const key of keys) flags.push(`--key ${hostFile(key.name)}`);
  if (journal) flags.push(`--journal ${hostFile(journal.name)}`);
  return flags;
}

function wordsOf(change: Change, image: string): string[] {
  if (change.kind === 'repair') return ['fsck --repair', image];
  const path = shellWord(change.path);
  if (change.kind === 'put') return ['put', image, hostFile(change.content.name), path];
  if (change.kind === 'move') return ['mv', image, path, shellWord(change.to)];
  return [change.kind === 'mkdir' ? 'mkdir' : 'rm -r', image, path];
}

/** `outputName` is the file that the command changes. */
export async function change({ dump, place }: Where, wanted: Change, outputName: string): Promise<Changed> {
  const { overview, reader: input } = await openDump(dump);
  if (dump.journal)
    throw new FlashfsError('unsupported', 'this would change the external journal too; use the command line');
  // A repair covers the whole chip.
  const given = dump.options;
  const chosen = wanted.kind === 'repair' ? given : { ...given, ...overview.places[place].selector };
  const findings: Finding[] = [];
  const options = {
    ...optionsOf({ ...dump, options: chosen }),
    onFinding: (finding: Finding) => findings.push(finding),
  };
  const store = new ChangedCopy(openStored(portablePlatform, input).source);
  let content = dump.content;
  const output: Destination = {
    store,
    commit(): void {
      content = store.toBlob(dump.content);
    },
    close: () => undefined,
  };
  const saver: ChipSaver = {
    save: (mounted) => saveImage(mounted, output),
    saveChip: (file, changed) => saveFile(portablePlatform, file, file.source, changed, output),
  };
  if (wanted.kind === 'repair') {
    const checks = asChecks(await repairWhole(portablePlatform, input, options, saver));
    findings.push(...checks.flatMap((check) => check.findings));
  } else
    await transact(portablePlatform, input, options, saver, (transaction) =>
      applyChange(transaction, (image) => apply(image, wanted)),
    );
  const command = ['flashfs', ...wordsOf(wanted, hostFile(outputName)), ...flagsOf(dump, chosen)].join(' ');
  return { content, command, findings };
}

export const copyCommand = (from: string, to: string): string => `cp ${hostFile(from)} ${hostFile(to)}`;
