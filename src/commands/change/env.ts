import { FlashfsError } from '../../base/errors.js';
import { escapeControls, fromText, printable, toBytes } from '../../base/names.js';
import { type EditEnvironmentOptions, editEnvironment, readEnvironment } from '../../node/index.js';
import { OPTIONS } from '../../vfs/contract/options.js';
import { editOptionsOf, requireRoomForReport } from '../support/changing.js';
import { EXIT, examples, type Subcommand } from '../support/command.js';
import { warnOf } from '../support/findings.js';
import { filesValue, optionFor, withLengthAlias, withSelectingOptions } from '../support/options.js';
import { say, stdout } from '../support/terminal.js';

interface Options extends EditEnvironmentOptions {
  unset?: string[];
  json?: boolean;
}

function printVariable(name: string, value: string): void {
  const line = fromText(`${name}=${value}`);
  stdout.line(stdout.isTerminal ? printable(line) : toBytes(line));
}

async function print(path: string, names: string[], options: Options): Promise<number> {
  if (options.output !== undefined) throw new FlashfsError('usage', '-o needs NAME=VALUE or --unset');
  const { variables, findings } = await readEnvironment(path, options);
  const shown =
    names.length > 0 ? names.filter((name) => Object.hasOwn(variables, name)) : Object.keys(variables);
  if (options.json) stdout.json(Object.fromEntries(shown.map((name) => [name, variables[name]])));
  else for (const name of shown) printVariable(name, variables[name]);
  const missing = names.filter((name) => !Object.hasOwn(variables, name));
  for (const name of missing) say(`'${escapeControls(name)}' is not set`);
  return warnOf(findings) || (missing.length > 0 ? EXIT.failed : EXIT.done);
}

async function change(path: string, assignments: string[], options: Options): Promise<number> {
  const changes = new Map<string, string | null>(options.unset?.map((name) => [name, null]));
  for (const assignment of assignments) {
    const at = assignment.indexOf('=');
    if (at < 0)
      throw new FlashfsError(
        'usage',
        `'${escapeControls(assignment)}' needs =VALUE, since other arguments change variables`,
      );
    const name = assignment.slice(0, at);
    if (changes.get(name) === null)
      throw new FlashfsError('usage', `'${escapeControls(name)}' is both set and unset`);
    changes.set(name, assignment.slice(at + 1));
  }
  if (options.json) requireRoomForReport(options);
  const { output } = editOptionsOf({ output: options.output });
  const { variables, findings } = await editEnvironment(path, Object.fromEntries(changes), {
    ...options,
    output,
  });
  if (options.json) stdout.json(variables);
  return warnOf(findings);
}

export const env: Subcommand = {
  define(program) {
    const command = program
      .command('env')
      .description("print or set the variables of U-Boot's environment")
      .argument('<image>')
      .argument('[name[=value]...]')
      .option('--unset <name>', 'remove a variable; may be repeated', filesValue)
      .option('-o, --output <file>', 'write the result to this file, and leave the image as it is')
      .option('--json', 'print the variables as one JSON object');
    return withSelectingOptions(command, 'environment')
      .addOption(optionFor(OPTIONS.pageSize))
      .addOption(optionFor(OPTIONS.oobSize))
      .addOption(optionFor(OPTIONS.ecc))
      .addHelpText(
        'after',
        examples('env dump.bin', 'env dump.bin bootargs', 'env dump.bin bootdelay=3 --unset silent'),
      );
  },

  run(path: string, words: string[], given: Options): Promise<number> {
    const options = withLengthAlias(given);
    const isChange = options.unset !== undefined || words.some((word) => word.includes('='));
    return isChange ? change(path, words, options) : print(path, words, options);
  },
};
