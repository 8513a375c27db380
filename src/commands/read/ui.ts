import { FlashfsError } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import { browserPageText } from '../../node/package-files.js';
import { EXIT, examples, type Subcommand } from '../support/command.js';
import { savePage } from '../support/page.js';
import { say, stderr, stdout } from '../support/terminal.js';

export const ui: Subcommand = {
  define: (program) =>
    program
      .command('ui')
      .description('write a page that opens images in a browser, with no server and no network')
      .requiredOption('-o, --output <file>', 'the HTML file to write, or - for standard output')
      .addHelpText('after', examples('ui -o flashfs.html')),

  async run({ output }: { output: string }): Promise<number> {
    if (output === '-' && stdout.isTerminal)
      throw new FlashfsError('usage', 'the page would go to the terminal; give -o FILE');
    savePage(output, browserPageText());
    if (stderr.isTerminal && output !== '-')
      say(`wrote ${escapeControls(output)}; open it in a browser, and drop a dump on it`);
    return EXIT.done;
  },
};
