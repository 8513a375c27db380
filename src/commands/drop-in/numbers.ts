/** As strtol reads it: hex after `0x`, octal after `0`. */
export function leadingNumber(text: string): { number: number; suffix: string } | undefined {
  const [, digits, suffix] = /^\s*\+?(0[xX][\da-fA-F]+|0[0-7]*|[1-9]\d*)(.*)$/s.exec(text) ?? [];
  const number = /^0\d/.test(digits) ? Number.parseInt(digits, 8) : Number(digits);
  return Number.isSafeInteger(number) ? { number, suffix } : undefined;
}
