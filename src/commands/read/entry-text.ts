import type { Entry } from '../../node/index.js';

const TYPE_LETTERS = { file: '-', dir: 'd', symlink: 'l', char: 'c', block: 'b', fifo: 'p', socket: 's' };

/** As ls(1) shows it. The mode's four octal digits are setuid, setgid and sticky, then owner, group and others. */
export function modeText({ type, mode }: Entry): string {
  const [special, ...classes] = [...mode].map(Number);
  const triples = classes.map((bits, index) => {
    const letter = special & (4 >> index) ? 'sst'[index] : undefined;
    const execute = bits & 1 ? (letter ?? 'x') : (letter?.toUpperCase() ?? '-');
    return `${bits & 4 ? 'r' : '-'}${bits & 2 ? 'w' : '-'}${execute}`;
  });
  return TYPE_LETTERS[type] + triples.join('');
}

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
