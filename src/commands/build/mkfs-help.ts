// The layout options of `mkfs`. All formats together have too many to read, so help shows those of the format asked for.
import type { Command, Option } from 'commander';
import { BUILDABLE } from '../../engine/registry.js';
import type { Format } from '../../vfs/contract/format.js';
import { HINT_OPTIONS, type OptionSpec } from '../../vfs/contract/options.js';
import { optionFor } from '../support/options.js';

/** Every format's build options, each once. `--volume` is among the options that choose a file system. */
function layoutSpecs(): OptionSpec[] {
  const all = [...BUILDABLE.flatMap(({ options }) => options), ...HINT_OPTIONS];
  const byName = new Map(all.map((spec) => [spec.name, spec]));
  byName.delete('volume');
  return [...byName.values()];
}

const specIn = (format: Format, option: Option): OptionSpec | undefined =>
  format.options.find(({ name }) => name === option.attributeName());

function describeFor(format: Format, option: Option): void {
  const spec = specIn(format, option);
  option.hideHelp(!spec).helpGroup(`Layout of ${format.name}:`);
  if (spec) option.description = spec.words ? `${spec.help}: ${spec.words.join(', ')}` : spec.help;
}

/** Commander prints help once it has parsed the whole line, so `-t` may come before `--help` or after it. */
export function withLayoutOptions(command: Command): Command {
  const options = layoutSpecs().map((spec) => optionFor(spec).helpGroup('Layout of every format:'));
  for (const option of options) command.addOption(option);
  const chosenFormat = (): Format | undefined =>
    BUILDABLE.find(({ name }) => name === command.opts().type?.toLowerCase());
  command.on('beforeHelp', () => {
    const format = chosenFormat();
    for (const option of options) {
      if (format) describeFor(format, option);
      else option.hideHelp(!BUILDABLE.every((each) => specIn(each, option)));
    }
  });
  return command.addHelpText('after', () =>
    chosenFormat() ? '' : "\nEach format has more options: see 'flashfs mkfs -t TYPE --help'.",
  );
}
