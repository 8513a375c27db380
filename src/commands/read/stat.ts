import { entryFacts } from '../../engine/text/entries.js';
import type { EntryDetails, Image, OpenOptions } from '../../node/index.js';
import { examples, type Subcommand } from '../support/command.js';
import { withReadOptions } from '../support/options.js';
import { stdout } from '../support/terminal.js';
import { readingMatches } from './matching.js';

interface Options extends OpenOptions {
  dereference?: boolean;
  json?: boolean;
}

const HEADING_WIDTH = 'Capabilities:  '.length;

function print(entry: EntryDetails): void {
  for (const [heading, text] of entryFacts(entry)) {
    for (const [index, line] of text.split('\n').entries())
      stdout.line((index === 0 ? `${heading}:` : '').padEnd(HEADING_WIDTH), line);
  }
}

export const stat: Subcommand = {
  define: (program) =>
    withReadOptions(
      program
        .command('stat')
        .description("show a file's metadata, with its label, capabilities and ACLs")
        .argument('<image>')
        .argument('<path...>', "files, directories or patterns such as '/bin/*'")
        .option('-L, --dereference', 'show what a symlink leads to')
        .option('--json', 'print a JSON array of entries')
        .addHelpText('after', examples('stat dump.bin /bin/ping', "stat --json dump.bin '/etc/*'")),
    ),

  run(file: string, patterns: string[], options: Options): Promise<number> {
    const lookUp = (image: Image, path: string): EntryDetails => image.details(path, options);
    return readingMatches(file, patterns, options, lookUp, (entries) => {
      if (options.json) return stdout.json(entries);
      for (const [index, entry] of entries.entries()) {
        if (index > 0) stdout.line();
        print(entry);
      }
    });
  },
};
