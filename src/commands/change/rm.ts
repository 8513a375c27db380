import type { Change } from '../support/changing.js';

export const rm: Change = {
  name: 'rm',
  description: 'remove files',
  examples: ['rm -r dump.bin /var/log /etc/motd'],
  declare: (command) =>
    command
      .argument('<path...>')
      .option('-r, --recursive', 'remove directories and what they hold')
      .option('-f, --force', 'ignore paths that do not exist'),
  apply(image, paths: string[], options: { recursive?: boolean; force?: boolean }): void {
    for (const path of paths) image.remove(path, options);
  },
};
