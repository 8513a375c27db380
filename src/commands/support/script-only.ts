// The changes that a script has beyond the subcommands.
import { Argument } from 'commander';
import { NO_BYTES } from '../../base/bytes.js';
import type { FileOptions } from '../../node/index.js';
import { readContent } from '../../node/piped-file.js';
import type { Change } from './changing.js';
import { numberValue, sizeValue, withFileOptions } from './options.js';

const NODE_TYPES = { c: 'char', u: 'char', b: 'block', p: 'fifo', s: 'socket' } as const;

const mknod: Change = {
  name: 'mknod',
  description: 'make a device, FIFO or socket',
  declare: (command) =>
    withFileOptions(command)
      .argument('<path>')
      .addArgument(new Argument('<type>').choices(Object.keys(NODE_TYPES)))
      .argument('[major]', '', numberValue)
      .argument('[minor]', '', numberValue),
  apply: (
    image,
    path: string,
    type: keyof typeof NODE_TYPES,
    major: number,
    minor: number,
    options: FileOptions,
  ) => image.mknod(path, NODE_TYPES[type], { ...options, major, minor }),
};

const write: Change = {
  name: 'write',
  description: 'write a host file at an offset',
  declare: (command) => command.argument('<path>').argument('<offset>', '', sizeValue).argument('<source>'),
  source: (_path: string, _offset: number, source: string) => source,
  apply(image, path: string, offset: number, source: string): void {
    const chunks = readContent(source);
    image.write(path, offset, NO_BYTES);
    for (const chunk of chunks) image.write(path, offset + chunk.offset, chunk.bytes);
  },
};

const fsync: Change = {
  name: 'fsync',
  description: 'make one file durable',
  declare: (command) => command.argument('<path>'),
  apply: (image, path: string) => image.fsync(path),
};

const sync: Change = {
  name: 'sync',
  description: 'make everything durable',
  declare: (command) => command,
  apply: (image) => image.sync(),
};

export const SCRIPT_ONLY: readonly Change[] = [mknod, write, fsync, sync];
