import { FlashfsError } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import { checkVolume, editorWith, pendingSteps } from '../../vfs/contract/capabilities.js';
import type { RepairRequest } from '../../vfs/contract/editor.js';
import type * as vfs from '../../vfs/contract/finding.js';
import { KEY_FINDINGS } from '../../vfs/contract/format.js';
import { requireVerifiedEcc } from '../../vfs/contract/unverified-ecc.js';
import type { Volume } from '../../vfs/contract/volume.js';
import { Operations } from '../../vfs/posix/operations.js';
import { checkEnclosingImages } from '../boot/enclosing.js';
import type { EntryRules } from '../metadata/entry-rules.js';
import { settingsIn } from '../open/mount-options.js';
import type { MountedImage } from '../open/mounted-image.js';
import { type Finding, type PendingStep, publishFinding, publishStep } from '../reports.js';
import { Creator } from './creator.js';
import { EditableImage } from './editable-image.js';
import type { EditOptions, Transaction } from './transaction.js';

const isError = ({ severity }: vfs.Finding): boolean => severity === 'error';

/** Garbage collection would destroy what a repair could still rescue. */
export function requireUndamaged(mounted: MountedImage): void {
  const { volume } = mounted;
  requireVerifiedEcc(volume.findings());
  const findings = volume.findings();
  const errors = (findings.some(isError) ? findings : (volume.hazards?.() ?? [])).filter(isError);
  if (errors.length === 0) return;
  const name = escapeControls(mounted.file.name);
  const doubt = [...findings, ...errors].find(({ advice }) => advice !== undefined);
  if (doubt)
    throw new FlashfsError('corrupt', `${name} cannot be changed (${doubt.message}); ${doubt.advice}`);
  throw new FlashfsError(
    'corrupt',
    `${name} is damaged (${errors[0].message}); run 'flashfs fsck --repair' first`,
  );
}

/** Mounts the result again from its bytes, so that a fault in one of our writers is caught before it is saved. */
export function requireSoundResult(transaction: Transaction): void {
  const volume = transaction.remount();
  const fault = volume.findings().find(isError) ?? volume.hazards?.().find(isError);
  if (fault) throw new Error(`the change would damage the image (${fault.message}), so it is left as it was`);
}

/** Runs `change` on the image, after making its recovery permanent. */
export async function applyChange<T>(
  transaction: Transaction,
  change: (image: EditableImage) => T | Promise<T>,
  loadRules?: (volume: Volume, report: vfs.Report) => EntryRules[],
): Promise<T> {
  requireUndamaged(transaction.mounted);
  const context = transaction.begin();
  context.editor.replay?.();
  const { volume } = transaction.mounted;
  const creator = new Creator(new Operations(volume, context.editor), loadRules?.(volume, context.report));
  context.creator = creator;
  const result = await change(new EditableImage(transaction.mounted, context));
  context.hasEnded = true;
  creator.report(context.report);
  requireSoundResult(transaction);
  return result;
}

/** Makes recovery permanent, and returns the steps that this took. */
export function applyReplay(transaction: Transaction): PendingStep[] {
  const { mounted, options } = transaction;
  const steps = pendingSteps(mounted.volume).map((step) => publishStep(step, mounted.located));
  // A new size, or something to be written on unmounting, takes an editor even if there is nothing to recover.
  const asksForMore =
    options.size !== undefined || Object.values(settingsIn(options, 'unmount')).some(Boolean);
  if (steps.length === 0 && !asksForMore) return steps;
  requireUndamaged(mounted);
  transaction.begin().editor.replay?.();
  requireSoundResult(transaction);
  return steps;
}

export interface RepairOptions extends EditOptions, RepairRequest {}

export interface RepairResult {
  format: string;
  /** What was found, marked `repaired` if it is gone; what was done and lost; and what remains. */
  findings: Finding[];
}

const identity = ({ code, paths }: vfs.Finding): string => `${code} ${paths?.join('\0')}`;

/** Checks the image and mends what can be mended. A sound image is not written to. */
export function applyRepair(transaction: Transaction, options: RepairRequest): RepairResult {
  const { volume, located } = transaction.mounted;
  let findings = checkVolume(volume);
  requireVerifiedEcc(findings);
  const isFault = ({ severity, code }: vfs.Finding): boolean =>
    severity !== 'note' && !KEY_FINDINGS.includes(code);
  if (findings.some(isFault) || pendingSteps(volume).length > 0) {
    const { editor } = transaction.begin();
    const actions = editorWith({ volume, editor }, 'repair').repair({
      eraseForeignBlocks: options.eraseForeignBlocks,
    });
    editor.replay?.();
    // A fresh mount, and not the repair's own word, decides what counts as repaired.
    const remaining = checkVolume(transaction.remount());
    const remains = new Set(remaining.map(identity));
    const gone = findings.filter((finding) => !remains.has(identity(finding)));
    findings = [...gone.map((finding) => ({ ...finding, repaired: true })), ...actions, ...remaining];
  }
  const all = [...(located.findings ?? []), ...findings];
  return {
    format: located.format.name,
    findings: [
      ...all.map((finding) => publishFinding(finding, located)),
      ...checkEnclosingImages(transaction.mounted),
    ],
  };
}
