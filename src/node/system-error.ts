import { getSystemErrorMap } from 'node:util';
import { FlashfsError } from '../base/errors.js';
import { escapeControls } from '../base/names.js';

/** Where libuv's wording is missing or would puzzle a user. */
const REASONS: Readonly<Record<string, string>> = {
  EDQUOT: 'disk quota exceeded',
  EISDIR: 'it is a folder',
};

/** The symbolic code, such as `ENOENT`, of an error that came from the operating system. */
export function errnoOf(error: unknown): string | undefined {
  const code = (error as NodeJS.ErrnoException | undefined)?.code;
  return typeof code === 'string' && /^E(?!RR_)[A-Z0-9_]+$/.test(code) ? code : undefined;
}

/** The cause alone, without the code, call and path that Node puts around it. */
export function reasonOf(error: unknown): string {
  const errno = errnoOf(error);
  if (errno === undefined) return escapeControls(error instanceof Error ? error.message : String(error));
  return REASONS[errno] ?? [...getSystemErrorMap().values()].find(([name]) => name === errno)?.[1] ?? errno;
}

/** One line such as "cannot read /x/y: permission denied", where `action` is "read /x/y". */
export function systemError(error: unknown, action: string): FlashfsError {
  if (error instanceof FlashfsError) return error;
  const code = errnoOf(error) === 'ENOENT' ? 'not-found' : 'io';
  return new FlashfsError(code, `cannot ${escapeControls(action)}: ${reasonOf(error)}`, { cause: error });
}
