// With `--json`, a failure is JSON too, so that a program which reads standard output always finds one value there.
import { type Command, CommanderError } from 'commander';
import { type ErrorCode, FlashfsError } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import { isSameFile } from '../../node/image/overwrite.js';
import { sendsImageToStdout } from './redirection.js';
import { stdout } from './terminal.js';

export interface Failure {
  code: ErrorCode | 'internal';
  message: string;
}

export function failureOf(error: unknown): Failure {
  const failure = (code: Failure['code'], message: string): Failure => ({ code, message });
  if (error instanceof FlashfsError) return failure(error.code, error.message);
  if (error instanceof CommanderError) return failure('usage', parserMessage(error.message));
  return failure('internal', `internal error: ${escapeControls(String(error))}`);
}

/** One of Commander's messages, as one line like ours. */
export function parserMessage(text: string): string {
  const withoutPrefix = text.replace(/^error: /, '').trim();
  return escapeControls(withoutPrefix.replace(/\n/g, ' '));
}

/** A command line that was refused may not have been read as far as `--json`, so then its words decide. */
function asksForJson(argv: string[], started: Command | undefined): boolean {
  if (started) return started.opts().json === true;
  const optionsEnd = argv.includes('--') ? argv.indexOf('--') : argv.length;
  return argv.slice(0, optionsEnd).includes('--json');
}

/** As in `flashfs ls --json IMAGE >> IMAGE`, where the JSON would land in the image. */
function isRedirectedToArgument(argv: string[]): boolean {
  return argv.some((word) => isSameFile('-', word.replace(/^--[\w-]+=/, '')));
}

/** `started` is the subcommand, if its arguments were accepted. */
export function printFailureAsJson(error: unknown, argv: string[], started?: Command): void {
  // A second value would spoil the one that is there.
  if (!asksForJson(argv, started) || stdout.hasOutput) return;
  // Whatever reads an image from a pipe may write it to flash.
  if ((started && sendsImageToStdout(started)) || isRedirectedToArgument(argv)) return;
  stdout.json({ error: failureOf(error) });
}
