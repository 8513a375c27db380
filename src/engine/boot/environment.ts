// Reads and changes U-Boot's environment in an image.
import { sameBytes } from '../../base/bytes.js';
import { FlashfsError, hasCode } from '../../base/errors.js';
import { escapeControls, fromText, toRawText } from '../../base/names.js';
import { hex } from '../../base/numbers.js';
import { updateChecksumsAround } from '../../mtd/boot/enclosing.js';
import {
  checkEnvironment,
  type EnvironmentCopy,
  headerSizeOf,
  isVariableName,
  recognizeEnvironment,
} from '../../mtd/boot/environment.js';
import { REDUNDANT_ENV_HEADER } from '../../mtd/boot/layout.js';
import { flagsAfterSave } from '../../mtd/boot/redundancy.js';
import { changeVariables, readVariables, type VariableChanges } from '../../mtd/boot/variables.js';
import { Partition } from '../../mtd/partition/partition.js';
import { Overlay } from '../../mtd/store/overlay.js';
import type { Store } from '../../mtd/store/store.js';
import { describeLossySave } from '../../mtd/wrappers/rewrap.js';
import type * as vfs from '../../vfs/contract/finding.js';
import type { Destination } from '../destination.js';
import { saveFile } from '../edit/save.js';
import { ubiEnd } from '../foreign/enclosure.js';
import { type ImageFile, type Input, openImageFile } from '../open/image-file.js';
import { gapFindings, wrapperFindings } from '../open/missing-blocks.js';
import { openWatched } from '../open/mounted-image.js';
import type { Platform } from '../platform.js';
import { type Finding, publishFinding } from '../reports.js';
import {
  type ChosenEnvironment,
  chooseEnvironment,
  type EnvironmentOptions,
  fileSystemTest,
} from './choose-environment.js';

export interface Environment {
  /** In a name or value that is not UTF-8, the bytes 0x80 to 0xff stand as U+DC80 to U+DCFF. */
  variables: Record<string, string>;
  /** An error among them means that the variables cannot be trusted. */
  findings: Finding[];
}

/** By name, the new value, or null to remove the variable. */
export type EnvironmentChanges = Readonly<Record<string, string | null>>;

const placeOf = ({ bounds, view }: ChosenEnvironment, offset: number): number =>
  bounds.start + view.fileOffset(offset);

function bytesOf({ view }: ChosenEnvironment, { offset, size }: EnvironmentCopy): Uint8Array {
  // If the bytes as stored pass the CRC, it is the ECC bytes that have any errors.
  const isSoundAsStored = recognizeEnvironment(view.data, offset)?.endian !== undefined;
  const data = isSoundAsStored ? view.data : view.corrected({ start: offset, end: offset + size });
  return data.read(offset, size);
}

function findingsOf(chosen: ChosenEnvironment): vfs.Finding[] {
  const { current, other } = chosen;
  const findings: vfs.Finding[] = checkEnvironment(current);
  if (other && !other.endian) {
    const message = 'one copy of the redundant environment fails its CRC, so the other is used';
    findings.push({ code: 'env-crc', severity: 'warning', message, offset: other.offset });
  }
  return findings.map((finding) => ({ ...finding, offset: placeOf(chosen, finding.offset ?? 0) }));
}

function publish(bytes: Uint8Array, copy: EnvironmentCopy, findings: vfs.Finding[]): Environment {
  const entries = Array.from(readVariables(bytes, copy), (entry) => entry.map(toRawText));
  return {
    variables: Object.fromEntries(entries),
    findings: findings.map((finding) => publishFinding(finding)),
  };
}

/** A search of part of a file can miss the newer copy. */
function loneCopyWarning(chosen: ChosenEnvironment, fileSize: number): vfs.Finding[] {
  const { current, other, bounds } = chosen;
  if (current.flag === undefined || other || chosen.ubiFindings || bounds.end - bounds.start === fileSize)
    return [];
  const message =
    'this is one copy of a redundant environment; if the other is newer, U-Boot reads that instead';
  return [{ code: 'env-one-copy', severity: 'warning', message, offset: placeOf(chosen, current.offset) }];
}

/** A sound CRC vouches for the copy that is read. But a gap may explain a bad one, or hide a newer copy. */
function containerFindings({ wrappers }: ImageFile, chosen: ChosenEnvironment): vfs.Finding[] {
  const { current, other, bounds } = chosen;
  const isProven = current.endian && (current.flag === undefined || other?.endian);
  const searched = { offset: bounds.start, size: bounds.end - bounds.start };
  const gaps = isProven
    ? []
    : gapFindings(wrappers, 'the space that may hold the environment', [searched], []);
  return [...wrapperFindings(wrappers).filter(({ severity }) => severity !== 'note'), ...gaps];
}

function allFindings(file: ImageFile, chosen: ChosenEnvironment): vfs.Finding[] {
  return [
    ...containerFindings(file, chosen),
    ...(chosen.ubiFindings ?? []),
    ...findingsOf(chosen),
    ...loneCopyWarning(chosen, file.source.size),
  ];
}

/** An archive stands for the chip in it. If it holds none, its own bytes are searched for an environment's file. */
async function openFile(platform: Platform, input: Input): Promise<ImageFile> {
  try {
    return await openWatched(platform, input);
  } catch (error) {
    if (!hasCode(error, 'unrecognized') || input === '-') throw error;
    return openImageFile(platform, input);
  }
}

export async function loadEnvironment(
  platform: Platform,
  input: Input,
  options: EnvironmentOptions,
): Promise<Environment> {
  const file = await openFile(platform, input);
  try {
    const chosen = platform.interruptible(() => chooseEnvironment(file, options));
    const findings = allFindings(file, chosen);
    if (chosen.doubt) findings.push(chosen.doubt);
    return publish(bytesOf(chosen, chosen.current), chosen.current, findings);
  } finally {
    file.close();
  }
}

function validated(changes: EnvironmentChanges): VariableChanges {
  const entries = Object.entries(changes).map(([name, value]) => {
    const shown = `'${escapeControls(name)}'`;
    if (value === null) return [fromText(name), null] as const;
    if (!isVariableName(fromText(name)))
      throw new FlashfsError(
        'invalid',
        `${shown} cannot be a variable's name: use up to 128 ASCII characters, without spaces or =`,
      );
    if (typeof value !== 'string' || value.includes('\0'))
      throw new FlashfsError('invalid', `the value of ${shown} must be a string without NUL characters`);
    return [fromText(name), fromText(value)] as const;
  });
  return new Map(entries);
}

function withFlag(bytes: Uint8Array, flag: number): Uint8Array {
  const flagged = Uint8Array.from(bytes);
  REDUNDANT_ENV_HEADER.set('flag', flagged, 'little', flag);
  return flagged;
}

/** With two sound copies, the older is replaced. Otherwise the other's place is a guess, so the one we have is. */
function writeCopies(chosen: ChosenEnvironment, bytes: Uint8Array, dump: Store): EnvironmentCopy {
  const { current, other, view } = chosen;
  if (!other?.endian) {
    view.write(dump, current.offset, bytes);
    return current;
  }
  const flags = flagsAfterSave(current.flag ?? 0, other.flag ?? 0);
  view.write(dump, other.offset, withFlag(bytes, flags.written));
  if (flags.old !== current.flag)
    view.write(dump, current.offset, withFlag(bytesOf(chosen, current), flags.old));
  return other;
}

/** Searches for the environment again, as its next reader will. */
function requireReadable(file: ImageFile, options: EnvironmentOptions, expected: Uint8Array): void {
  const chosen = chooseEnvironment(file, options);
  const found = bytesOf(chosen, chosen.current).subarray(headerSizeOf(chosen.current));
  if (!sameBytes(found, expected))
    throw new FlashfsError('corrupt', 'the changed environment would not read back, so it is left as it was');
}

export interface EnvironmentSaver {
  output: Destination;
  /** Given if the output takes the input's place, which happens only if a variable changes. Throws to prevent that. */
  requireReplaceable?(file: ImageFile): void;
}

export async function changeEnvironment(
  platform: Platform,
  input: Input,
  changes: EnvironmentChanges,
  options: EnvironmentOptions,
  { output, requireReplaceable }: EnvironmentSaver,
): Promise<Environment> {
  const wanted = validated(changes);
  const file = await openFile(platform, input);
  try {
    const chosen = platform.interruptible(() => chooseEnvironment(file, options));
    const { current, bounds, doubt } = chosen;
    if (doubt) throw new FlashfsError('invalid', `the image is not changed: ${doubt.message}`);
    const place = placeOf(chosen, current.offset);
    const subject = `the environment at ${hex(place)}`;
    const loss = containerFindings(file, chosen).find(({ severity }) => severity === 'error');
    if (loss)
      throw new FlashfsError('corrupt', `the image is incomplete, so it cannot be changed: ${loss.message}`);
    if (!current.endian)
      throw new FlashfsError(
        'corrupt',
        `${subject} fails its CRC, so its size is unknown and it is left as it was`,
      );
    const isInVolume = chosen.ubiFindings !== undefined;
    if (!isInVolume && ubiEnd(file.source, place) !== undefined)
      throw new FlashfsError(
        'unsupported',
        `${subject} lies in UBI, but belongs to no volume; choose a volume's environment with --volume`,
      );

    if (!isInVolume && place > 0 && options.offset === undefined && fileSystemTest(file, options)(place))
      throw new FlashfsError(
        'invalid',
        `${subject} seems to be a file in a file system; use cat and put, or give --offset if it is not`,
      );

    const old = bytesOf(chosen, current);
    const bytes = changeVariables(old, current, wanted);
    const findings = allFindings(file, chosen);
    const isChanged = !sameBytes(bytes, old);
    if (!isChanged && requireReplaceable) return publish(bytes, current, findings);
    requireReplaceable?.(file);
    const lossy = describeLossySave(file.wrappers);
    if (lossy)
      findings.push({ code: 'wrapper-not-kept', severity: 'warning', message: `the output is ${lossy}` });

    const partition = new Partition(file.source, file.scratch, {
      offset: bounds.start,
      size: bounds.end - bounds.start,
    });
    const written = isChanged ? writeCopies(chosen, bytes, partition.overlay) : undefined;
    const after = new Overlay(partition.putBack(), file.scratch);
    if (written) {
      const span = {
        start: placeOf(chosen, written.offset),
        end: placeOf(chosen, written.offset + written.size - 1) + 1,
      };
      findings.push(...updateChecksumsAround({ before: file.source, after, span, growth: 0 }));
      requireReadable({ ...file, source: after }, options, bytes.subarray(headerSizeOf(current)));
    }
    const changed = [
      ...partition.overlay.changes().flatMap((span) => partition.inImage(span)),
      ...after.changes(),
    ].sort((a, b) => a.start - b.start);
    await saveFile(platform, file, after, changed, output);
    return publish(bytes, current, findings);
  } finally {
    file.close();
  }
}
