import type { Change } from '../support/changing.js';

export const mv: Change = {
  name: 'mv',
  description: 'rename a file, or move it into a directory',
  examples: ['mv dump.bin /etc/config.new /etc/config'],
  declare: (command) => command.argument('<from>').argument('<to>'),
  apply: (image, from: string, to: string) => image.move(from, to),
};
