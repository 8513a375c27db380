import type { Command } from 'commander';

export const EXIT = { done: 0, failed: 1, usage: 2, damaged: 3 } as const;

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
