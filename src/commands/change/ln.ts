import type { Change } from '../support/changing.js';

export const ln: Change = {
  name: 'ln',
  description: 'make a hard or symbolic link',
  examples: ['ln -s dump.bin busybox /bin/sh'],
  creates: true,
  declare: (command) =>
    command.argument('<target>').argument('<path>').option('-s, --symbolic', 'make a symbolic link'),
  apply: (image, target: string, path: string, { symbolic }: { symbolic?: boolean }) =>
    symbolic ? image.symlink(target, path) : image.link(target, path),
};
