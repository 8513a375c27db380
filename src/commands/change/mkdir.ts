import type { FileOptions } from '../../node/index.js';
import type { Change } from '../support/changing.js';
import { withFileOptions } from '../support/options.js';

export const mkdir: Change = {
  name: 'mkdir',
  description: 'make directories',
  examples: ['mkdir -p dump.bin /etc/ssl/private'],
  creates: true,
  declare: (command) =>
    withFileOptions(command)
      .argument('<path...>')
      .option('-p, --parents', 'make missing parents too, and accept a directory that already exists'),
  apply(image, paths: string[], options: FileOptions & { parents?: boolean }): void {
    for (const path of paths) image.mkdir(path, options);
  },
};
