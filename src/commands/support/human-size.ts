const UNIT_LETTERS = 'KMGTPE';

/** As `ls -h` shows it: rounded up, with one decimal below 10. */
export function humanSize(bytes: number): string {
  if (bytes < 1024) return `${bytes}`;
  let unit = 0;
  let size = bytes / 1024;
  for (; Math.ceil(size) >= 1024; unit++) size /= 1024;
  const tenths = Math.ceil(size * 10);
  return `${tenths < 100 ? (tenths / 10).toFixed(1) : Math.ceil(size)}${UNIT_LETTERS[unit]}`;
}
