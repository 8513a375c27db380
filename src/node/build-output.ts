// What a build may write over: an old output, or an image that it rebuilds whole. Never another input.

import { FlashfsError } from '../base/errors.js';
import { escapeControls } from '../base/names.js';
import type { ImageFile } from '../engine/open/image-file.js';
import type { MountedImage } from '../engine/open/mounted-image.js';
import type { Source } from '../engine/open/sources.js';
import { skipSourceFill } from '../mtd/store/source.js';
import { describeLossySave } from '../mtd/wrappers/rewrap.js';
import { checkVolume } from '../vfs/contract/capabilities.js';
import type { Report } from '../vfs/contract/finding.js';
import { isStandardOutput } from './image/output.js';
import { isSameFile, requireSeparate } from './image/overwrite.js';

/** The findings which say that the file may hold another partition too. */
export const MAY_BE_TWO: readonly string[] = ['two-file-systems', 'version-conflict', 'foreign-blocks'];

const refusal = (message: string): FlashfsError => new FlashfsError('usage', escapeControls(message));

/** Damage counts too: it may be another partition's data, or something that a repair could rescue. */
function requireNothingLost(output: string, { file, located, volume }: MountedImage): void {
  if (describeLossySave(file.wrappers))
    throw refusal(`${output} is wrapped in a way that flashfs cannot write back; write to another file`);
  if (file.wrappers.some(({ keepsOffsets }) => keepsOffsets))
    throw refusal(
      `${output} is a byte-swapped dump, and the new image would not be swapped; write to another file`,
    );
  const end = located.offset + located.size;
  const findings = [...(located.findings ?? []), ...checkVolume(volume)];
  const hasOtherBytes = located.offset > 0 || skipSourceFill(file.source, 0, end) < file.source.size;
  if (hasOtherBytes || findings.some(({ code }) => MAY_BE_TWO.includes(code))) {
    throw refusal(
      `${output} seems to hold more than this file system, and the rest would be lost; write to another file`,
    );
  }
  if (findings.some(({ severity }) => severity === 'error'))
    throw refusal(`${output} is damaged, and what cannot be read would be lost; write to another file`);
}

/** A build writes a bare image, or a sparse one if it is told to. Says so if the file that it replaces is compressed. */
export function reportLostWrappers(output: string, { wrappers }: ImageFile, report: Report): void {
  const lost = wrappers.filter(({ buildOptions }) => !buildOptions).map(({ name }) => `the ${name} wrapper`);
  if (lost.length === 0) return;
  const message = escapeControls(`the new ${output} is written without ${lost.join(' and ')} of the old one`);
  report({ code: 'wrapper-not-kept', severity: 'warning', message });
}

/** `content` and `model` are the opened `source` and `like`. */
export function requireSafeOutput(
  output: string,
  { source, like }: { source?: string; like?: string },
  content: Source | undefined,
  model: Source | undefined,
  report: Report,
): void {
  const mayRebuild = content !== undefined && !isStandardOutput(output);
  const inputs = [
    { role: 'the source', path: source, image: content?.image },
    { role: 'the --like image', path: like === source ? undefined : like, image: model?.image },
  ];
  for (const { role, path, image } of inputs) {
    if (path === undefined) continue;
    if (mayRebuild && image && isSameFile(output, path)) {
      requireNothingLost(output, image);
      reportLostWrappers(output, image.file, report);
    } else {
      requireSeparate(output, { [role]: path });
    }
  }
}
