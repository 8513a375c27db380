import { mkdtempSync, rmSync } from 'node:fs';
import { hasCode } from '../../base/errors.js';
import { type ByteString, isText, toText } from '../../base/names.js';
import type { FileType } from '../../vfs/contract/inode.js';
import type { TreeNode } from '../../vfs/tree/tree.js';
import { runProgram } from './program.js';
import { Refusal } from './refusal.js';

const STAGED_NAME = 'node';
/** A full or failing disk, in the C library's words. */
const FATAL_REASON = /no space left|quota exceeded|input\/output error|i\/o error/;

/**
 * Makes a device or FIFO in a scratch folder inside `destination`, for `use` to link into place.
 * Node passes arguments to programs as UTF-8, so they cannot be told the final name.
 */
export function withSpecialFile(node: TreeNode, destination: ByteString, use: (path: string) => void): void {
  if (node.type !== 'fifo' && process.geteuid?.() !== 0) {
    throw skipped(node.type, 'only root can create devices; a tar archive keeps them');
  }
  if (!isText(destination)) throw skipped(node.type, 'the path of the destination is not UTF-8');
  const scratch = mkdtempSync(`${toText(destination)}/.flashfs-`);
  try {
    makeSpecialFile(node, scratch);
    use(`${scratch}/${STAGED_NAME}`);
  } finally {
    rmSync(scratch, { recursive: true });
  }
}

function makeSpecialFile({ type, device }: TreeNode, folder: string): void {
  const program = type === 'fifo' ? 'mkfifo' : 'mknod';
  const args = ['-m', '600', STAGED_NAME];
  if (type !== 'fifo') args.push(type === 'char' ? 'c' : 'b', `${device?.major}`, `${device?.minor}`);
  try {
    const { succeeded, complaints } = runProgram(program, args, { cwd: folder });
    if (succeeded) return;
    const reason = complaints[0]?.split(': ').at(-1)?.toLowerCase() ?? 'no reason given';
    if (FATAL_REASON.test(reason)) throw new Error(reason);
    throw skipped(type, `${program} failed: ${reason}`);
  } catch (error) {
    if (!hasCode(error, 'unsupported')) throw error;
    throw new Refusal('program-missing', error.message);
  }
}

function skipped(type: FileType, reason: string): Refusal {
  // Devices take a privilege that most users, and root in a container, do not have.
  return type === 'fifo'
    ? new Refusal('fifo-skipped', reason)
    : new Refusal('device-skipped', reason, 'warning');
}
