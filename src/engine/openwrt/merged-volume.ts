// OpenWrt's root file system as the running device shows it: a SquashFS, with an overlay on top.

import type { ByteString } from '../../base/names.js';
import type { Range } from '../../base/numbers.js';
import { checkVolume, compressorsInUse, pendingSteps, volumeWith } from '../../vfs/contract/capabilities.js';
import type { Costs } from '../../vfs/contract/costs.js';
import type { Editor, EditorOptions, PendingStep } from '../../vfs/contract/editor.js';
import type { Finding } from '../../vfs/contract/finding.js';
import type { Chunk, Stat, Xattrs } from '../../vfs/contract/inode.js';
import type { Limits } from '../../vfs/contract/limits.js';
import type { DirectoryEntry, Volume, VolumeInfo } from '../../vfs/contract/volume.js';
import { walkVolume } from '../../vfs/tree/walk.js';
import { PRIVATE_XATTRS } from './layout.js';
import { isMarkedReady, MergedEditor, type OpenLayer } from './merged-editor.js';
import { MergedTree } from './merged-tree.js';

export interface UpperLayer {
  /** Absent if the device has yet to make its overlay. */
  volume?: Volume;
  limits: Limits;
  /** Makes the overlay if need be, and starts changing it. */
  edit(options: EditorOptions): OpenLayer;
}

export class MergedVolume implements Volume {
  readonly root: number;
  readonly limits: Limits;
  private tree: MergedTree;
  private readonly layer: UpperLayer;
  private readonly lowerOffset: number;

  /** Findings count their offsets from the overlay's start, and `lowerOffset` is the SquashFS's from there. */
  constructor(lower: Volume, lowerOffset: number, layer: UpperLayer) {
    this.tree = new MergedTree(lower, layer.volume);
    this.layer = layer;
    this.lowerOffset = lowerOffset;
    this.root = this.tree.root.ino;
    this.limits = { ...layer.limits, title: `${layer.limits.title} under --overlay` };
  }

  stat(ino: number): Stat {
    const top = this.top(ino);
    return { ...top.volume.stat(top.ino), ino };
  }

  list(directory: number): DirectoryEntry[] {
    return Array.from(this.tree.children(this.tree.node(directory)), ([name, { ino }]) => ({ name, ino }));
  }

  lookup(directory: number, name: ByteString): number | undefined {
    return this.tree.children(this.tree.node(directory)).get(name)?.ino;
  }

  readLink(ino: number): ByteString {
    const top = this.top(ino);
    return top.volume.readLink(top.ino);
  }

  read(ino: number): Iterable<Chunk> {
    const top = this.top(ino);
    return top.volume.read(top.ino);
  }

  readAhead(inos: number[]): () => void {
    const tops = inos.map((ino) => this.top(ino));
    const stops = Array.from(new Set(tops.map(({ volume }) => volume)), (layer) =>
      layer.readAhead?.(tops.filter(({ volume }) => volume === layer).map(({ ino }) => ino)),
    );
    return () => {
      for (const stop of stops) stop?.();
    };
  }

  xattrs(ino: number): Xattrs {
    const top = this.top(ino);
    return new Map([...top.volume.xattrs(top.ino)].filter(([name]) => !name.startsWith(PRIVATE_XATTRS)));
  }

  /** The overlay's facts, since that is where the free space is. */
  describe(): VolumeInfo {
    const { lower, upper } = this.tree;
    if (upper) return upper.describe();
    const info = lower.describe();
    return { ...info, details: { ...info.details, overlay: 'none yet, so these facts are of the SquashFS' } };
  }

  compressors(): string[] {
    const { lower, upper } = this.tree;
    return (upper ? [lower, upper] : [lower]).flatMap(compressorsInUse);
  }

  /** Of the layer that `describe` speaks of. What the overlay has not changed costs it nothing. */
  costs(): Costs {
    const layer = this.tree.upper ?? this.tree.lower;
    const ofLayer = volumeWith(layer, 'costs').costs();
    return {
      size: ofLayer.size,
      of: (ino) => {
        const top = this.top(ino);
        return top.volume === layer ? ofLayer.of(top.ino) : 0;
      },
    };
  }

  findings(): Finding[] {
    return this.ofBothLayers((layer) => layer.findings());
  }

  check(): Finding[] {
    for (const _ of walkVolume(this));
    return this.ofBothLayers(checkVolume);
  }

  hazards(): Finding[] {
    return this.tree.upper?.hazards?.() ?? [];
  }

  neverSkipped(): Range[] {
    return this.tree.upper?.neverSkipped?.() ?? [];
  }

  pending(): PendingStep[] {
    return this.tree.upper ? pendingSteps(this.tree.upper) : [];
  }

  async prepareEdit(): Promise<void> {
    await this.tree.upper?.prepareEdit?.();
  }

  edit(options: EditorOptions): Editor {
    const open = this.layer.edit(options);
    this.tree = new MergedTree(this.tree.lower, open.volume, true);
    return new MergedEditor(this.tree, open, options);
  }

  private top(ino: number): { volume: Volume; ino: number } {
    return this.tree.topOf(this.tree.node(ino));
  }

  private ofBothLayers(findingsOf: (layer: Volume) => Finding[]): Finding[] {
    const { lower, upper, root, isOldLayout } = this.tree;
    const ofLower = findingsOf(lower).map((finding) => ({
      ...finding,
      message: `in the SquashFS: ${finding.message}`,
      offset: finding.offset === undefined ? undefined : finding.offset + this.lowerOffset,
      advice: finding.severity === 'error' ? 'a SquashFS cannot be repaired' : undefined,
    }));
    const findings = [...ofLower, ...(upper ? findingsOf(upper) : []), ...this.tree.findings];
    if (upper && root.upper !== undefined && !isOldLayout && !isMarkedReady(upper)) {
      const message = "the overlay's .fs_state does not say that it is ready, so OpenWrt empties it at boot";
      findings.push({ code: 'overlay-not-ready', severity: 'note', message });
    }
    return findings;
  }
}
