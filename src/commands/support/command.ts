import type { Command } from 'commander';

export const EXIT = { done: 0, failed: 1, usage: 2, damaged: 3 } as const;

/** What a shell shows for a program that SIGPIPE has ended. The work was cut short, so its verdict is unknown. */
export const EXIT_PIPE_CLOSED = 141;

export interface Subcommand {
  /** Declares the name, arguments, options and help. */
  define(program: Command): Command;
  /** Gets the parsed arguments in order, then the options. Returns the exit status. */
  run(...parsed: never[]): Promise<number>;
  /** Where the exit statuses differ from `EXIT`. */
  statuses?: { failed: number; usage: number };
}

export function examples(...lines: string[]): string {
  return `\nExamples:\n${lines.map((line) => `  flashfs ${line}`).join('\n')}`;
}
