import { FlashfsError, hasCode } from '../../base/errors.js';
import type { OpenOptions } from '../../node/index.js';
import { EXIT, examples, type Subcommand } from '../support/command.js';
import { withReadOptions } from '../support/options.js';
import { reading } from '../support/reading.js';
import { say, stdout } from '../support/terminal.js';
import { expandAll } from './matching.js';

export const cat: Subcommand = {
  define: (program) =>
    withReadOptions(
      program
        .command('cat')
        .description('print files, following symlinks inside the image')
        .argument('<image>')
        .argument('[path...]', "files, or patterns such as '/etc/*.conf'")
        .option('--id <id>', "print a version that 'history' lists, instead of a path")
        .addHelpText('after', examples('cat dump.bin /etc/passwd')),
    ),

  async run(image: string, paths: string[], options: OpenOptions & { id?: string }): Promise<number> {
    const { id } = options;
    if ((id === undefined) === (paths.length === 0))
      throw new FlashfsError('usage', 'give either paths or --id');
    let failed = false;
    const status = await reading(image, options, (opened) => {
      for (const bytes of id === undefined ? [] : opened.readVersion(id)) stdout.write(bytes);
      for (const path of expandAll(opened, paths)) {
        try {
          for (const bytes of opened.read(path)) stdout.write(bytes);
        } catch (error) {
          if (!hasCode(error, 'not-found', 'not-directory', 'is-directory', 'loop', 'invalid', 'unsupported'))
            throw error;
          say(error.message);
          failed = true;
        }
      }
    });
    return failed ? EXIT.failed : status;
  },
};
