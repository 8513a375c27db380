// What the reports for CI are made from.
import { escapeControls, safeName } from '../../base/names.js';
import { hex } from '../../base/numbers.js';
import type { Finding } from '../reports.js';

/** The findings of one image, or of one part of a chip. */
export interface CheckedImage {
  /** Its path, as the report should show it. */
  image: string;
  partition?: string | number | null;
  volume?: string;
  /** Null if it could not be checked. */
  format: string | null;
  findings: Finding[];
}

/** Whether a finding makes `fsck` fail. */
export function fails({ severity, repaired }: Finding, strict = false): boolean {
  return !repaired && (severity === 'error' || (strict && severity === 'warning'));
}

/** Such as `chip.bin: partition ubi: volume rootfs`. */
export function titleOf({ image, partition, volume }: CheckedImage): string {
  const parts = [image];
  if (partition !== undefined && partition !== null) parts.push(`partition ${partition}`);
  if (volume !== undefined) parts.push(`volume ${volume}`);
  return escapeControls(parts.join(': '));
}

export function pathsOf({ paths, pathsHex }: Finding): string[] {
  return paths.map((path, index) => safeName(path, pathsHex?.[index]));
}

export function summaryOf({ message, offset, repaired }: Finding): string {
  return `${repaired ? 'repaired: ' : ''}${escapeControls(message)}${offset === null ? '' : ` (at ${hex(offset)})`}`;
}
