import type { Command } from 'commander';
import { FlashfsError } from '../../base/errors.js';
import { settingsIn } from '../../engine/open/mount-options.js';
import { isStandardOutput } from '../../node/image/output.js';
import { type EditableImage, type EditOptions, editImage } from '../../node/index.js';
import { EXIT, examples, type Subcommand } from './command.js';
import { describeFinding } from './findings.js';
import { openOptionsOf, sizeValue, withAndroidFiles, withImageOptions, withMountOptions } from './options.js';
import { say, stderr, stdout } from './terminal.js';

/** A change that serves both as a subcommand and as a line of an edit script. */
export interface Change {
  name: string;
  description: string;
  /** As a subcommand. */
  examples?: string[];
  /** Its `--length` is not the one that chooses a file system. */
  hasOwnLength?: boolean;
  /** It makes new entries, so as a subcommand it takes the files that label them. */
  creates?: boolean;
  /** Declares the arguments after the image, and the options. */
  declare(command: Command): Command;
  /** The host file or folder that it reads, given what `apply` gets. */
  source?(...parsed: never[]): string;
  /** Gets the parsed arguments in order, then the options. */
  apply(image: EditableImage, ...parsed: never[]): void;
}

export function withOutputOptions(command: Command): Command {
  command.option('-o, --output <file>', 'write the result to this file, and leave the image as it is');
  return withImageOptions(withMountOptions(command, 'write', 'unmount'));
}

export function withEditOptions(command: Command): Command {
  return withOutputOptions(
    command.option('--size <size>', 'set the file system to this size before the change', sizeValue),
  );
}

export function editOptionsOf(options: EditOptions): EditOptions {
  const { output, size, fsConfig, fileContexts, mountPoint } = options;
  if (output === '-' && stdout.isTerminal)
    throw new FlashfsError('usage', '-o - writes to standard output, so redirect it to a pipe or file');
  return {
    ...openOptionsOf(options),
    output,
    size,
    fsConfig,
    fileContexts,
    mountPoint,
    ...settingsIn(options, 'write', 'unmount'),
    onFinding: (finding) => say(describeFinding(finding, stderr)),
  };
}

/** Standard output carries the image or a report, never both. */
export function requireRoomForReport({ output }: EditOptions): void {
  if (typeof output === 'string' && isStandardOutput(output))
    throw new FlashfsError('usage', 'this command prints a report, so -o needs a file');
}

export function standalone(change: Change): Subcommand {
  return {
    define(program) {
      const command = program.command(change.name).description(change.description).argument('<image>');
      change.declare(command);
      if (change.creates) withAndroidFiles(command);
      return withEditOptions(command).addHelpText('after', examples(...(change.examples ?? [])));
    },

    async run(path: string, ...parsed: never[]): Promise<number> {
      // Commander passes the options second to last, before the command itself.
      const options = parsed[parsed.length - 2];
      const selecting = change.hasOwnLength ? { ...(options as EditOptions), length: undefined } : options;
      await editImage(path, (image) => change.apply(image, ...parsed), editOptionsOf(selecting));
      return EXIT.done;
    },
  };
}
