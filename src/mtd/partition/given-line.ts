// A line of the text given with --mtdparts, and the errors that point to one.
import { FlashfsError } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';

const MAX_QUOTED_LENGTH = 40;

export interface Line {
  number: number;
  text: string;
}

export const refusal = (message: string): FlashfsError => new FlashfsError('usage', `--mtdparts: ${message}`);
export const quote = (text: string): string => `'${escapeControls(text.slice(0, MAX_QUOTED_LENGTH))}'`;
export const badLine = (line: Line, reason: string): FlashfsError =>
  refusal(`line ${line.number}: ${reason}`);

export function hexNumber(digits: string, line: Line): number {
  const value = Number.parseInt(digits, 16);
  if (!Number.isSafeInteger(value)) throw badLine(line, `${quote(digits)} is too large`);
  return value;
}
