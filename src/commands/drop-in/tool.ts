// A drop-in is a table: the flags of another project's tool, and what each does to a request for one of our builders.
import type { Command } from 'commander';
import { FlashfsError } from '../../base/errors.js';
import { EXIT, examples, type Subcommand } from '../support/command.js';
import { overrideWarning } from '../support/repeats.js';
import { stdout, warn } from '../support/terminal.js';
import { type Flag, getopt, nameOf, synopsis, usageError } from './getopt.js';

export type Warn = (message: string) => void;

export interface ToolFlag<Request> extends Flag {
  help: string;
  /** A second use is an error, as it is to the original. */
  isOnce?: boolean;
  /** Reads what the flag decides, if a later flag can override it. Flags that decide the same share one function. */
  setting?: (request: Request) => unknown;
  /** The flag asks for this in place of an image. */
  shows?: 'help' | 'version' | ((request: Request) => string);
  apply?(request: Request, value: string | undefined, warn: Warn): void;
}

export interface Tool<Request> {
  name: string;
  description: string;
  /** What follows the options in the usage line. */
  operands?: string;
  example: string;
  flags: readonly ToolFlag<Request>[];
  /** What stands for an option of `flashfs mkfs` where the builder's errors name one. */
  ownWords?: Readonly<Record<string, string>>;
  statuses?: Subcommand['statuses'];
  /** The request of an empty command line, with the original's defaults. */
  defaults(): Request;
  /** Takes the operands, and settles what depends on several flags. */
  finish(request: Request, operands: string[], warn: Warn): void;
  /** Returns the exit status. */
  run(request: Request): Promise<number>;
}

/** `spelling` is the letters, the long name and the value's name, such as `e eraseblock SIZE`; a dash for a missing one. */
export function flag<Request>(
  spelling: string,
  help: string,
  apply: ToolFlag<Request>['apply'],
  more: Partial<ToolFlag<Request>> = {},
): ToolFlag<Request> {
  const [letters, long, value] = spelling.split(' ');
  return {
    letters: letters.replace('-', ''),
    long: long === '-' ? undefined : long,
    value,
    help,
    apply,
    ...more,
  };
}

/** A flag whose value goes to `request[key]`. `read` gets the flag's name for its messages. */
export function valueFlag<Request, Key extends keyof Request>(
  spelling: string,
  help: string,
  key: Key,
  read?: (what: string, text: string) => Request[Key],
): ToolFlag<Request> {
  const apply = (request: Request, text = ''): void => {
    request[key] = read ? read(nameOf(made), text) : (text as Request[Key]);
  };
  const made: ToolFlag<Request> = flag(spelling, help, apply, { setting: (request) => request[key] });
  return made;
}

/** A flag without a value, which sets `values` in the request. */
export function switchFlag<Request extends object>(
  spelling: string,
  help: string,
  values: NoInfer<Partial<Request>>,
): ToolFlag<Request> {
  return flag(spelling, help, (request) => Object.assign(request, values));
}

/** A flag of the original that flashfs cannot honour. `what` is what it asks for, such as `zoned devices`. */
export function unsupportedFlag<Request>(spelling: string, what: string): ToolFlag<Request> {
  const refused: ToolFlag<Request> = flag(spelling, `not supported: ${what}`, () => {
    throw usageError(`${nameOf(refused)} is for ${what}, which flashfs does not support`);
  });
  return refused;
}

function helpOf<Request>({ name, description, operands, example, flags }: Tool<Request>): string {
  const width = Math.max(...flags.map((each) => synopsis(each).length));
  return [
    `Usage: flashfs ${name} [options]${operands ? ` ${operands}` : ''}\n\n${description}\n\nOptions:`,
    ...flags.map((each) => `  ${synopsis(each).padEnd(width)}  ${each.help}`),
    examples(`${name} ${example}`),
    '',
  ].join('\n');
}

interface ParsedLine<Request> {
  request: Request;
  warnings: string[];
  shows?: ToolFlag<Request>['shows'];
}

export function parseLine<Request>(tool: Tool<Request>, args: readonly string[]): ParsedLine<Request> {
  const { flags, operands } = getopt(args, tool.flags);
  const request = tool.defaults();
  const warnings: string[] = [];
  const addWarning: Warn = (message) => warnings.push(message);
  const seen = new Set<ToolFlag<Request>>();
  const spellings = new Map<unknown, string>();
  for (const { flag: given, value } of flags) {
    const { shows, setting } = given;
    if (shows) return { request, warnings: [], shows };
    if (given.isOnce && seen.has(given)) throw usageError(`${nameOf(given)} is given twice`);
    seen.add(given);
    const before = setting?.(request);
    given.apply?.(request, value, addWarning);
    if (!setting) continue;
    const spelling = nameOf(given) + (value === undefined ? '' : `${given.long ? '=' : ' '}${value}`);
    const earlier = spellings.get(setting);
    if (earlier && before !== setting(request)) addWarning(overrideWarning(earlier, spelling));
    spellings.set(setting, spelling);
  }
  tool.finish(request, operands, addWarning);
  return { request, warnings };
}

async function runInOwnWords<Request>(tool: Tool<Request>, request: Request): Promise<number> {
  try {
    return await tool.run(request);
  } catch (error) {
    if (error instanceof FlashfsError)
      error.message = error.message.replace(/--[a-z-]+/g, (option) => tool.ownWords?.[option] ?? option);
    throw error;
  }
}

export function dropIn<Request>(tool: Tool<Request>): Subcommand {
  return {
    statuses: tool.statuses,
    define: (program) =>
      program
        .command(tool.name)
        .description(tool.description)
        .argument('[flags...]')
        .helpOption(false)
        .allowUnknownOption()
        .configureHelp({ formatHelp: () => helpOf(tool) }),

    async run(args: string[], _: object, command: Command): Promise<number> {
      const { request, warnings, shows } = parseLine(tool, args);
      for (const warning of warnings) warn(warning);
      if (shows === undefined) return runInOwnWords(tool, request);
      if (shows === 'help') stdout.write(helpOf(tool));
      else if (shows === 'version') stdout.line(`${command.parent?.version()}`);
      else stdout.line(shows(request));
      return EXIT.done;
    },
  };
}
