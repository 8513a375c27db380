import { concat, copyOf } from '../base/bytes.js';
import { FlashfsError, hasCode } from '../base/errors.js';
import { type ByteString, compareNames, printable, toRawText } from '../base/names.js';
import type { WebUrl } from '../base/web-types.js';
import { checkVolume, pendingSteps, volumeWith } from '../vfs/contract/capabilities.js';
import type * as vfs from '../vfs/contract/finding.js';
import type { Stat } from '../vfs/contract/inode.js';
import { judgeTarget } from '../vfs/contract/judge-target.js';
import { HINT_OPTIONS } from '../vfs/contract/options.js';
import { TARGET_OPTIONS, type Target } from '../vfs/contract/target.js';
import type { DumpFilter, Volume } from '../vfs/contract/volume.js';
import { expandGlob } from '../vfs/posix/expand-glob.js';
import type { PatternList } from '../vfs/posix/glob.js';
import { pathError, resolve } from '../vfs/posix/resolve.js';
import { denseContent } from '../vfs/tree/content.js';
import { entryOf, sha256Of, type TypedEntry } from '../vfs/tree/entry.js';
import { dropLocked } from '../vfs/tree/locked.js';
import type { TreeNode } from '../vfs/tree/tree.js';
import { reportDroppedFlags } from '../vfs/tree/tree-flags.js';
import { listDirectory, pathsByInode, walkVolume } from '../vfs/tree/walk.js';
import { checkEnclosingImages } from './boot/enclosing.js';
import { detailsOf, type EntryDetails } from './details.js';
import { type DiskUsage, type DiskUsageOptions, diskUsageOf } from './disk-usage.js';
import { type ExcludeOption, exclusionsOf, reportUnmatched } from './exclusion.js';
import { deletedTree, findVersion, listVersions, reportMissing, type Version } from './history.js';
import { type BlockMap, mapOf } from './map.js';
import { mapFlips } from './nand/flips.js';
import { spanOfFileSystem } from './nand/spans.js';
import type { MountedImage } from './open/mounted-image.js';
import { mkfsLine, rebuildOptions, requireValidValues } from './options.js';
import { filesFor, hostPath } from './platform.js';
import { watchTree } from './progress.js';
import type { FormatName } from './registry.js';
import {
  type FileExtent,
  type Finding,
  type ImageInfo,
  type PendingStep,
  publishExtent,
  publishFinding,
  publishRecord,
  publishStep,
  type Structure,
} from './reports.js';
import { judgeImage } from './rules/rule-check.js';
import type { Rules } from './rules/rules.js';
import { type Path, selectTree, toByteString, toByteStrings } from './selection.js';
import { writeTar } from './tar/write.js';
import { ubi } from './ubi/format.js';

export interface ListOptions {
  recursive?: boolean;
  /** Lists a directory itself, and not its content. */
  directory?: boolean;
  /** Reads every file, to fill in `sha256`. */
  sha256?: boolean;
}

export interface ExtractOptions extends ExcludeOption {
  /** Only these paths, which may be patterns, and what lies below them. */
  paths?: readonly Path[];
  /** Restores xattrs too, with `setfattr`. A tar always has them. */
  xattrs?: boolean;
  /** The deleted files in place of the present ones. */
  deleted?: boolean;
}

export interface DumpOptions extends DumpFilter {
  path?: Path;
}

export function treeToExtract(
  { volume, onProgress }: MountedImage,
  { paths = [], deleted }: ExtractOptions,
  exclusions: PatternList | undefined,
  report: vfs.Report,
): TreeNode {
  const tree = deleted
    ? deletedTree(volume, paths.map(toByteString), report, exclusions)
    : selectTree(volume, paths, exclusions);
  dropLocked(tree, report);
  reportDroppedFlags(
    tree,
    {},
    "a folder or tar cannot store it; to restore it, rebuild with 'mkfs --like' and this image",
    report,
  );
  return watchTree(tree, 'extracting', onProgress);
}

/** A file system, open for reading. Damage does not stop a read: it shows in `findings`. */
export class Image {
  readonly #mounted: MountedImage;
  readonly #volume: Volume;
  readonly #unreadable = new Map<ByteString, vfs.Finding>();

  /** @internal */
  constructor(mounted: MountedImage) {
    this.#mounted = mounted;
    this.#volume = mounted.volume;
  }

  get format(): FormatName {
    return this.#mounted.located.format.name;
  }

  info(): ImageInfo {
    const { file, located } = this.#mounted;
    const { details, rebuild, rebuildInUbi, geometrySources: _, ...facts } = this.#volume.describe();
    const containers = file.wrappers.map(({ name }) => name);
    const place = { format: this.format, offset: located.offset, size: located.size, containers };
    const format = rebuildInUbi ? ubi : located.format;
    const mkfs = mkfsLine(format, rebuildOptions(file, rebuildInUbi ?? rebuild));
    return { ...place, ...facts, ...details, mkfs };
  }

  /** The entry at `path` itself; a symlink is not followed. */
  stat(path: Path): TypedEntry {
    const place = resolve(this.#volume, toByteString(path), false);
    return entryOf(this.#volume, place.path, this.#volume.stat(place.ino));
  }

  /** As `stat`, with all three times, and with the label, capabilities and ACLs as text. */
  details(path: Path, { dereference = false }: { dereference?: boolean } = {}): EntryDetails {
    const place = resolve(this.#volume, toByteString(path), dereference);
    return detailsOf(this.#volume, place.path, this.#volume.stat(place.ino));
  }

  /** The paths that match a pattern with `*`, `?`, `[...]` or `**`, sorted. A name that exists is no pattern. */
  glob(pattern: Path): string[] {
    return expandGlob(this.#volume, toByteString(pattern)).map(toRawText);
  }

  /** What a directory holds, sorted by path; for anything else, its own entry. */
  list(path: Path = '/', options: ListOptions = {}): TypedEntry[] {
    const volume = this.#volume;
    const place = resolve(volume, toByteString(path), false);
    const stat = volume.stat(place.ino);
    const list = options.recursive ? walkVolume : listDirectory;
    const visits =
      stat.type === 'dir' && !options.directory
        ? [...list(volume, place.ino, place.path)]
        : [{ path: place.path, stat }];
    return visits
      .sort((a, b) => compareNames(a.path, b.path))
      .map((visit) => {
        const entry = entryOf(volume, visit.path, visit.stat);
        if (options.sha256 && entry.type === 'file' && !entry.encrypted)
          entry.sha256 = this.#digest(visit.path, visit.stat);
        return entry;
      });
  }

  /** A file's content in pieces, following symlinks inside the image. */
  *read(path: Path): Generator<Uint8Array> {
    const name = toByteString(path);
    const { type, ino, size } = this.#volume.stat(resolve(this.#volume, name, true).ino);
    if (type === 'dir') throw pathError('is-directory', name);
    if (type !== 'file') throw new FlashfsError('invalid', `${printable(name)}: a ${type} has no content`);
    try {
      for (const bytes of denseContent(this.#volume.read(ino), size)) yield copyOf(bytes);
    } catch (error) {
      if (!hasCode(error, 'unsupported', 'corrupt')) throw error;
      throw new FlashfsError(error.code, `${printable(name)}: ${error.message}`, { cause: error });
    }
  }

  readFile(path: Path): Uint8Array {
    return concat([...this.read(path)]);
  }

  /** Writes the tree into a folder, and never outside it. Returns what the host could not store. */
  extract(folder: string | WebUrl, options: ExtractOptions = {}): Finding[] {
    const findings: Finding[] = [];
    const report: vfs.Report = (finding) => findings.push(publishFinding(finding));
    const { platform, file, devices } = this.#mounted;
    const destination = hostPath(platform, folder);
    const files = [file, ...Array.from(devices.values(), (device) => device.file)];
    const inputs = files.flatMap(({ identity }) => identity ?? []);
    filesFor(platform, destination).writeTree(this.#treeToExtract(options, report), destination, {
      xattrs: options.xattrs ?? false,
      inputs,
      report,
    });
    return findings;
  }

  /** Passes a pax archive to `write`, which must use each piece at once. Returns what tar could not store. */
  extractTar(write: (bytes: Uint8Array) => void, options: ExtractOptions = {}): Finding[] {
    const findings: Finding[] = [];
    const report: vfs.Report = (finding) => findings.push(publishFinding(finding));
    writeTar(this.#treeToExtract(options, report), write, report);
    return findings;
  }

  /** Every version still on flash of the files at or below paths or patterns, which need not exist any more. */
  history(paths: Path | readonly Path[] = '/'): Version[] {
    return listVersions(this.#volume, toByteStrings(paths));
  }

  /** A version's content in pieces. What it lacks reads as zeros, and shows in `findings`. */
  *readVersion(id: string): Generator<Uint8Array> {
    const version = findVersion(this.#volume, id);
    reportMissing(version, (finding) => this.#unreadable.set(id as ByteString, finding));
    for (const bytes of denseContent(version.content(), version.size)) yield copyOf(bytes);
  }

  /** How much flash one or more folders and each folder below them take, as `du` shows. */
  diskUsage(paths: Path | readonly Path[] = '/', options: DiskUsageOptions = {}): DiskUsage {
    return diskUsageOf(this.#volume, toByteStrings(paths), options);
  }

  /** What each block holds, and where each file lies. */
  map(): BlockMap {
    const { file, located } = this.#mounted;
    const map = mapOf(this.#volume, this.format, located.offset);
    if (located.volume) map.volume = located.volume.name;
    const span = spanOfFileSystem(file.source, located);
    return span?.geometry.ecc ? { ...map, flips: mapFlips(file.source, span) } : map;
  }

  /** The structures on flash. */
  *dump({ path, inode, block }: DumpOptions = {}): Generator<Structure> {
    const ofPath = path === undefined ? undefined : this.stat(path).ino;
    if (ofPath !== undefined && inode !== undefined && inode !== ofPath) return;
    const paths = pathsByInode(this.#volume);
    for (const record of volumeWith(this.#volume, 'dump').dump({ inode: ofPath ?? inode, block })) {
      const name = record.inode === undefined ? undefined : paths.get(record.inode)?.[0];
      yield publishRecord(record, this.#mounted.located, name);
    }
  }

  /** Which structure supplies each byte of a file. */
  extents(path: Path): FileExtent[] {
    const extents = [...volumeWith(this.#volume, 'mapFile').mapFile(this.stat(path).ino)];
    return extents.flatMap((extent) => publishExtent(extent, this.#mounted.located));
  }

  /** What opening and reading have met so far. An error among them means that output may be incomplete. */
  findings(): Finding[] {
    return this.#publish([...this.#volume.findings(), ...this.#unreadable.values()]);
  }

  /** What recovery would make permanent. */
  pending(): PendingStep[] {
    return pendingSteps(this.#volume).map((step) => publishStep(step, this.#mounted.located));
  }

  /** Verifies everything, as `fsck` does; with a target, also that it will work on that flash, and then the rules. */
  check(target?: Target, rules?: Rules): Finding[] {
    if (target) requireValidValues(target, [...HINT_OPTIONS, ...TARGET_OPTIONS]);
    const own = [...checkVolume(this.#volume), ...(target ? judgeTarget(this.#volume, target) : [])];
    const ofRules = rules ? judgeImage(this.#mounted, rules, target) : [];
    return [...this.#publish(own), ...checkEnclosingImages(this.#mounted), ...ofRules];
  }

  close(): void {
    this.#mounted.close();
  }

  /** Closes it at the end of a block that declares it with `using`. */
  [Symbol.dispose](): void {
    this.close();
  }

  #treeToExtract(options: ExtractOptions, report: vfs.Report): TreeNode {
    const exclusions = exclusionsOf(options);
    const tree = treeToExtract(this.#mounted, options, exclusions, report);
    reportUnmatched(exclusions, report);
    return tree;
  }

  #publish(findings: vfs.Finding[]): Finding[] {
    const { located } = this.#mounted;
    return [...(located.findings ?? []), ...findings].map((finding) => publishFinding(finding, located));
  }

  #digest(path: ByteString, { ino, size }: Stat): string | undefined {
    try {
      return sha256Of(this.#volume.read(ino), size);
    } catch (error) {
      if (!hasCode(error, 'unsupported', 'corrupt')) throw error;
      const { message } = error;
      this.#unreadable.set(path, { code: 'content-unreadable', severity: 'error', message, paths: [path] });
      return undefined;
    }
  }
}
