import { usageError } from './getopt.js';

/** As strtol reads it: hex after `0x`, octal after `0`. */
export function leadingNumber(text: string): { number: number; suffix: string } | undefined {
  const [, digits, suffix] = /^\s*\+?(0[xX][\da-fA-F]+|0[0-7]*|[1-9]\d*)(.*)$/s.exec(text) ?? [];
  const number = /^0\d/.test(digits) ? Number.parseInt(digits, 8) : Number(digits);
  return Number.isSafeInteger(number) ? { number, suffix } : undefined;
}

/** For a tool that reads with atoi, and so would take `64M` for 64 and `0x800` for 0. `what` names the flag. */
export function decimalCount(what: string, text = ''): number {
  if (/^\d+$/.test(text) && Number.isSafeInteger(Number(text))) return Number(text);
  throw usageError(`${what} is '${text}'; give a decimal number, with no unit`);
}
