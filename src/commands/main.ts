import '../node/host.js';
import { basename } from 'node:path';
import { Command, CommanderError } from 'commander';
import { hasCode } from '../base/errors.js';
import { packageFacts } from '../node/package-files.js';
import { exactArguments } from '../node/process/arguments.js';
import { handleInterrupts } from '../node/process/interrupt.js';
import { errnoOf } from '../node/system-error.js';
import { assemble } from './build/assemble.js';
import { convert } from './build/convert.js';
import { fsck } from './build/fsck.js';
import { mkfs } from './build/mkfs.js';
import { simulate } from './build/simulate.js';
import { edit } from './change/edit.js';
import { env } from './change/env.js';
import { gc } from './change/gc.js';
import { ln } from './change/ln.js';
import { mkdir } from './change/mkdir.js';
import { mv } from './change/mv.js';
import { put } from './change/put.js';
import { replay } from './change/replay.js';
import { resize } from './change/resize.js';
import { rm } from './change/rm.js';
import { set } from './change/set.js';
import { volume } from './change/volume.js';
import { completion } from './completion.js';
import { mkfsF2fs } from './drop-in/mkfs-f2fs.js';
import { mkfsJffs2 } from './drop-in/mkfs-jffs2.js';
import { mkfsUbifs } from './drop-in/mkfs-ubifs.js';
import { mkyaffs2 } from './drop-in/mkyaffs2.js';
import { mkyaffs2image } from './drop-in/mkyaffs2image.js';
import { sloadF2fs } from './drop-in/sload-f2fs.js';
import { sumtool } from './drop-in/sumtool.js';
import { dropIn } from './drop-in/tool.js';
import { ubinize } from './drop-in/ubinize.js';
import { cat } from './read/cat.js';
import { diff } from './read/diff.js';
import { du } from './read/du.js';
import { dump } from './read/dump.js';
import { extract } from './read/extract.js';
import { history } from './read/history.js';
import { info } from './read/info.js';
import { ls } from './read/ls.js';
import { map } from './read/map.js';
import { stat } from './read/stat.js';
import { ui } from './read/ui.js';
import { standalone } from './support/changing.js';
import { EXIT, EXIT_PIPE_CLOSED, examples, type Subcommand } from './support/command.js';
import { failureOf, parserMessage, printFailureAsJson } from './support/json-failure.js';
import { requireSafeRedirection, requireTableKept } from './support/redirection.js';
import { warnOfOverrides } from './support/repeats.js';
import { setProgramName, signed, stderr, stdout, warn } from './support/terminal.js';

/** These also run when flashfs is called through a symlink of their name. */
const DROP_INS: Readonly<Record<string, () => Subcommand>> = {
  'mkfs.jffs2': () => dropIn(mkfsJffs2),
  sumtool: () => dropIn(sumtool),
  'mkfs.ubifs': () => dropIn(mkfsUbifs),
  ubinize: () => dropIn(ubinize),
  'mkfs.f2fs': () => dropIn(mkfsF2fs),
  'sload.f2fs': () => dropIn(sloadF2fs),
  mkyaffs2: () => dropIn(mkyaffs2),
  mkyaffs2image: () => dropIn(mkyaffs2image),
};

/** What Android's build calls two of them. */
const OTHER_NAMES: ReadonlyMap<string, string> = new Map([
  ['make_f2fs', 'mkfs.f2fs'],
  ['sload_f2fs', 'sload.f2fs'],
]);

/** By heading in the help, and then by name. Each is behind a function, so that its module is loaded only if needed. */
const GROUPS: Readonly<Record<string, Record<string, () => Subcommand>>> = {
  'Read:': {
    info: () => info,
    ls: () => ls,
    stat: () => stat,
    cat: () => cat,
    du: () => du,
    extract: () => extract,
    dump: () => dump,
    diff: () => diff,
    history: () => history,
    map: () => map,
    ui: () => ui,
  },
  'Build and check:': {
    mkfs: () => mkfs,
    assemble: () => assemble,
    convert: () => convert,
    fsck: () => fsck,
    simulate: () => simulate,
  },
  'Change:': {
    put: () => standalone(put),
    rm: () => standalone(rm),
    mkdir: () => standalone(mkdir),
    mv: () => standalone(mv),
    ln: () => standalone(ln),
    set: () => standalone(set),
    edit: () => edit,
    resize: () => resize,
    gc: () => gc,
    replay: () => replay,
    env: () => env,
    volume: () => volume,
  },
  'Drop-ins for other tools:': DROP_INS,
  'Help:': { completion: () => completion },
};

const VERSION_FLAGS = ['--version', '-V'];

/** Declaring every subcommand takes longer than running a short one. Only help, completion and errors need them all. */
function isNeeded(name: string, firstArgument: string): boolean {
  if (VERSION_FLAGS.includes(firstArgument)) return false;
  const isSubcommand = Object.values(GROUPS).some((group) => Object.hasOwn(group, firstArgument));
  return name === firstArgument || !isSubcommand || firstArgument === 'completion';
}

function createProgram(): Command {
  const { version, description } = packageFacts();
  return new Command('flashfs')
    .description(description)
    .version(version)
    .option('--debug', 'show a stack trace with an error')
    .commandsGroup('Help:')
    .helpCommand(true)
    .addHelpText(
      'after',
      examples('info dump.bin', 'extract dump.bin rootfs', 'mkfs -t jffs2 rootfs rootfs.jffs2', 'help mkfs'),
    )
    .exitOverride()
    .configureOutput({
      writeOut: (text) => stdout.write(text),
      writeErr: (text) => stderr.write(text),
      outputError: (text) => stderr.line(signed(parserMessage(text))),
    });
}

function explain(error: unknown, debug: boolean): string {
  if (debug && error instanceof Error) return error.stack ?? error.message;
  const { code, message } = failureOf(error);
  return code === 'internal' ? `${message}; --debug shows where` : message;
}

/** Writes out what a failed command has printed so far. An error in doing so must not hide that failure. */
function flushWhatIsLeft(): void {
  try {
    stdout.flush();
  } catch {
    // The exit status tells that the output is not whole.
  }
}

/** Runs a command line, and returns its exit status. `programPath` is the file or symlink that was called. */
export async function main(args: string[], programPath = ''): Promise<number> {
  handleInterrupts();
  const calledAs = basename(programPath);
  const tool = OTHER_NAMES.get(calledAs) ?? calledAs;
  const named = Object.hasOwn(DROP_INS, tool) ? [tool] : [];
  if (named.length > 0) setProgramName(calledAs);
  const argv = [...named, ...args];
  const program = createProgram();
  let statuses: Required<Subcommand>['statuses'] = EXIT;
  let status: number = EXIT.done;
  let started: Command | undefined;
  for (const [group, subcommands] of Object.entries(GROUPS)) {
    for (const [name, subcommandOf] of Object.entries(subcommands)) {
      if (!isNeeded(name, argv[0])) continue;
      const subcommand = subcommandOf();
      const command = subcommand.define(program).helpGroup(group);
      warnOfOverrides(command, warn);
      command.action(async (...parsed) => {
        started = command;
        requireSafeRedirection(command);
        requireTableKept(command);
        status = await subcommand.run(...(parsed as never[]));
      });
      program.hook('preSubcommand', (_, chosen) => {
        if (chosen === command) statuses = subcommand.statuses ?? EXIT;
      });
    }
  }

  try {
    await program.parseAsync([...named, ...exactArguments(args)], { from: 'user' }).catch((error) => {
      // Commander ends --help and --version with an error too.
      if (!(error instanceof CommanderError && error.exitCode === 0)) throw error;
    });
    stdout.flushIfOpen();
  } catch (error) {
    printFailureAsJson(error, argv, started);
    flushWhatIsLeft();
    if (error instanceof CommanderError) status = statuses.usage;
    else if (errnoOf((error as Error).cause) === 'EPIPE') status = EXIT_PIPE_CLOSED;
    else {
      stderr.line(signed(explain(error, program.opts().debug)));
      status = hasCode(error, 'usage') ? statuses.usage : statuses.failed;
    }
  }
  stderr.flush();
  return status;
}
