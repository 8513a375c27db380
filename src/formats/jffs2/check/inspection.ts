import type { ByteString } from '../../../base/names.js';
import type { Range } from '../../../base/numbers.js';
import type { Finding, Severity } from '../../../vfs/contract/finding.js';
import { joinPath } from '../../../vfs/posix/path.js';
import { pathsByInode } from '../../../vfs/tree/walk.js';
import { addTo } from '../../shared/groups.js';
import { lostRanges } from '../../shared/lost-ranges.js';
import type { Model } from '../read/model.js';
import type { Mounted } from '../read/mount.js';
import type { MountedVolume } from '../read/mounted-volume.js';
import type { DirentNode, InodeNode, LogNode } from '../structures/nodes.js';

/** After this many paths, each finding names only one. Otherwise a damaged file with many links could fill memory. */
const MAX_REPORTED_PATHS = 200_000;

export interface Impact {
  paths: ByteString[];
  ranges?: Range[];
}

interface Details extends Partial<Impact> {
  /** In data bytes from the device's start. */
  at?: number;
  advice?: string;
}

/** Gathers findings, and knows which files a node affects. */
export class Inspection {
  readonly findings: Finding[] = [];
  readonly volume: MountedVolume;
  readonly mounted: Mounted;
  readonly model: Model;
  /** By inode, the bytes whose loss a finding already explains. */
  readonly explained = new Map<number, Range[]>();
  private paths?: Map<number, ByteString[]>;
  private pathsLeft = MAX_REPORTED_PATHS;
  /** By xid, the inodes that refer to it. */
  private xattrUsers?: Map<number, number[]>;

  constructor(volume: MountedVolume) {
    this.volume = volume;
    this.mounted = volume.mounted;
    this.model = volume.mounted.model;
  }

  report(severity: Severity, code: string, message: string, details: Details = {}): void {
    const { at, paths, ranges, advice } = details;
    const offset = at === undefined ? undefined : this.mounted.flash.imageOffset(at);
    this.pathsLeft -= paths?.length ?? 0;
    this.findings.push({
      code,
      severity,
      message,
      offset,
      paths: this.pathsLeft < 0 ? paths?.slice(0, 1) : paths,
      ranges,
      ...(advice && { advice }),
    });
  }

  /** Includes the names whose inode has no valid node left. */
  pathsOf(ino: number): ByteString[] {
    if (!this.paths) {
      const paths = pathsByInode(this.volume);
      this.paths = paths;
      for (const entry of this.model.strayEntries) {
        if (this.model.inode(entry.ino).alive) continue;
        for (const path of this.pathsOfEntry(entry)) addTo(paths, entry.ino, path);
      }
    }
    return this.paths.get(ino) ?? [];
  }

  pathsOfEntry({ pino, name }: DirentNode): ByteString[] {
    return this.pathsOf(pino).map((parent) => joinPath(parent, name));
  }

  /** What would read differently if this node counted. */
  impactOf(node: LogNode): Impact {
    const { model } = this;
    switch (node.kind) {
      case 'inode':
        return this.impactOfData(node);
      case 'dirent': {
        const newest = model.inodes.get(node.pino)?.entries?.get(node.name)?.at(-1);
        const matters = newest ? newest.version < node.version : node.ino !== 0;
        return { paths: matters ? this.pathsOfEntry(node) : [] };
      }
      case 'xref': {
        const newest = model.inodes.get(node.ino)?.xrefs?.get(node.xid)?.at(-1);
        return { paths: (newest?.version ?? -1) < node.version ? this.pathsOf(node.ino) : [] };
      }
      case 'xattr':
        return { paths: model.xattrData.has(node.xid) ? [] : this.usersOf(node.xid) };
    }
  }

  /** Of the entries themselves, and of the inodes that the other nodes belong to. Each comes once. */
  pathsOfNodes(nodes: LogNode[]): ByteString[] {
    const inos = new Set(
      nodes.flatMap((node) => (node.kind === 'inode' || node.kind === 'xref' ? node.ino : [])),
    );
    const ofEntries = nodes.flatMap((node) => (node.kind === 'dirent' ? this.pathsOfEntry(node) : []));
    return [...new Set([...ofEntries, ...[...inos].flatMap((ino) => this.pathsOf(ino))])];
  }

  private usersOf(xid: number): ByteString[] {
    if (!this.xattrUsers) {
      this.xattrUsers = new Map();
      for (const { ino, xrefs } of this.model.inodes.values())
        for (const used of xrefs?.keys() ?? []) addTo(this.xattrUsers, used, ino);
    }
    return (this.xattrUsers.get(xid) ?? []).flatMap((ino) => this.pathsOf(ino));
  }

  private impactOfData(node: InodeNode): Impact {
    const inode = this.model.inodes.get(node.ino);
    const isNewest = node.version > (inode?.latest?.version ?? -1);
    const end = Math.min(node.start + node.dsize, isNewest ? node.isize : (inode?.latest?.isize ?? 0));
    const isNewer = ({ version }: InodeNode): boolean => version >= node.version;
    const lost =
      inode?.type === 'file' ? lostRanges(inode.fragments, { start: node.start, end }, isNewer) : [];
    if (!isNewest && lost.length === 0) return { paths: [] };
    return { paths: this.pathsOf(node.ino), ranges: lost.length > 0 ? lost : undefined };
  }
}
