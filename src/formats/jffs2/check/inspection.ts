import type { ByteString } from '../../../base/names.js';
import type { Range } from '../../../base/numbers.js';
import { mergeRanges } from '../../../vfs/extent-map.js';
import type { Finding, Severity } from '../../../vfs/finding.js';
import { joinPath } from '../../../vfs/path.js';
import { pathsByInode } from '../../../vfs/walk.js';
import type { Model } from '../model.js';
import type { Mounted } from '../mount.js';
import type { DirentNode, InodeNode, LogNode } from '../nodes.js';
import type { Jffs2Volume } from '../volume.js';

export interface Impact {
  paths: ByteString[];
  ranges?: Range[];
}

export interface Details extends Partial<Impact> {
  /** In data bytes from the device's start. */
  at?: number;
}

/** Gathers findings, and knows which files a place on flash bears on. */
export class Inspection {
  readonly findings: Finding[] = [];
  readonly volume: Jffs2Volume;
  readonly mounted: Mounted;
  readonly model: Model;
  /** By inode, the bytes whose loss a finding already explains. */
  readonly explained = new Map<number, Range[]>();
  private paths?: Map<number, ByteString[]>;

  constructor(volume: Jffs2Volume) {
    this.volume = volume;
    this.mounted = volume.mounted;
    this.model = volume.mounted.model;
  }

  report(severity: Severity, code: string, message: string, { at, paths, ranges }: Details = {}): void {
    const offset = at === undefined ? undefined : this.mounted.flash.imageOffset(at);
    this.findings.push({ code, severity, message, offset, paths, ranges });
  }

  /** Includes the names whose inode has no valid node left. */
  pathsOf(ino: number): ByteString[] {
    if (!this.paths) {
      const paths = pathsByInode(this.volume);
      this.paths = paths;
      for (const entry of this.model.strayEntries) {
        if (!this.model.inode(entry.ino).alive) {
          paths.set(entry.ino, [...(paths.get(entry.ino) ?? []), ...this.pathsOfEntry(entry)]);
        }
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
      case 'xattr': {
        const users = model.data.has(node.xid) ? [] : [...model.inodes.values()];
        return {
          paths: users.filter(({ xrefs }) => xrefs?.has(node.xid)).flatMap(({ ino }) => this.pathsOf(ino)),
        };
      }
    }
  }

  private impactOfData(node: InodeNode): Impact {
    const inode = this.model.inodes.get(node.ino);
    const isNewest = node.version > (inode?.latest?.version ?? -1);
    const end = Math.min(node.start + node.dsize, isNewest ? node.isize : (inode?.latest?.isize ?? 0));
    const lost: Range[] = [];
    if (inode?.type === 'file') {
      lost.push(...inode.fragments.gaps(node.start, end));
      for (const extent of inode.fragments.within(node.start, end)) {
        if (extent.value.version < node.version) lost.push(extent);
      }
    }
    if (!isNewest && lost.length === 0) return { paths: [] };
    return { paths: this.pathsOf(node.ino), ranges: lost.length > 0 ? mergeRanges(lost) : undefined };
  }
}
