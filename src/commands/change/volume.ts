import { Option } from 'commander';
import { FlashfsError } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import { parseSize } from '../../base/numbers.js';
import { type EditVolumeOptions, editVolume, type VolumeChange } from '../../node/index.js';
import { OPTIONS } from '../../vfs/contract/options.js';
import { editOptionsOf, requireRoomForReport } from '../support/changing.js';
import { EXIT, examples, type Subcommand } from '../support/command.js';
import { numberValue, optionFor, sizeValue, withSelectingOptions } from '../support/options.js';
import { stdout } from '../support/terminal.js';

type Size = number | 'max';

interface Options extends EditVolumeOptions {
  size?: Size;
  type?: 'static' | 'dynamic';
  id?: number;
  alignment?: number;
  autoresize?: boolean;
  truncate?: boolean;
  force?: boolean;
  json?: boolean;
}

/** By action: what follows the name, how many arguments that is at most, and the options that only some take. */
const ACTIONS = {
  create: {
    usage: '[SIZE] [FILE]',
    most: 2,
    options: ['size', 'type', 'id', 'alignment', 'autoresize', 'force'],
  },
  update: { usage: 'FILE', most: 1, options: ['truncate'] },
  resize: { usage: 'SIZE', most: 1, options: ['size', 'force'] },
  rename: { usage: 'NEW', most: 1, options: [] },
  remove: { usage: '', most: 0, options: [] },
} as const;

type Action = keyof typeof ACTIONS;

const isSize = (word: string): boolean => /^(max|0x[\da-f]+|[\d.]+([kmgt](ib?|b)?)?)$/i.test(word);
const sizeOf = (word: string): Size => (word === 'max' ? word : parseSize(word));

function wrongArguments(action: Action): FlashfsError {
  return new FlashfsError(
    'usage',
    `write 'volume IMAGE ${`${action} NAME ${ACTIONS[action].usage}`.trim()}'`,
  );
}

function actionNamed(word: string, options: Options): Action {
  if (!Object.hasOwn(ACTIONS, word)) {
    const known = Object.keys(ACTIONS).join(', ');
    throw new FlashfsError('usage', `'${escapeControls(word)}' is not an action; choose from ${known}`);
  }
  const own: readonly string[] = ACTIONS[word as Action].options;
  const stray = Object.values(ACTIONS)
    .flatMap((action) => action.options)
    .find((name) => options[name] !== undefined && !own.includes(name));
  if (stray) throw new FlashfsError('usage', `--${stray} does not apply to ${word}`);
  return word as Action;
}

function changeOf(action: Action, name: string, words: string[], options: Options): VolumeChange {
  if (words.length > ACTIONS[action].most) throw wrongArguments(action);
  const [first] = words;
  switch (action) {
    case 'create': {
      const { type, id, alignment, autoresize, force } = options;
      const startsWithSize = options.size === undefined && first !== undefined && isSize(first);
      const files = words.slice(Number(startsWithSize));
      if (files.length > 1) throw wrongArguments(action);
      const size = startsWithSize ? sizeOf(first) : options.size;
      return { action, name, size, content: files[0], type, id, alignment, autoresize, force };
    }
    case 'update':
      if ((first === undefined) !== !!options.truncate) throw wrongArguments(action);
      return { action, name, content: first ?? new Uint8Array() };
    case 'resize':
      if ((first === undefined) === (options.size === undefined)) throw wrongArguments(action);
      return { action, name, size: options.size ?? sizeOf(first), force: options.force };
    case 'rename':
      if (first === undefined) throw wrongArguments(action);
      return { action, name, to: first };
    case 'remove':
      return { action, name };
  }
}

export const volume: Subcommand = {
  define(program) {
    const command = program
      .command('volume')
      .description('create, update, resize, rename or remove a UBI volume')
      .argument('<image>')
      .argument('<action>', Object.keys(ACTIONS).join(', '))
      .argument('<name>', "the volume's name, or the ID of one that exists")
      .argument('[argument...]', 'depending on the action: a size or max, a file or -, or the new name')
      .option('--size <size|max>', 'create, resize: the size, in place of the argument', (text) =>
        text === 'max' ? text : sizeValue(text),
      )
      .addOption(new Option('-t, --type <type>', 'create: dynamic by default').choices(['dynamic', 'static']))
      .option('--id <n>', "create: the volume's ID; by default the lowest free one", numberValue)
      .option('--alignment <size>', 'create: makes the LEB size a multiple of this', sizeValue)
      .option('--autoresize', 'create: let the volume take all free blocks when UBI is first attached')
      .option('--truncate', 'update: empty the volume, instead of writing a file to it')
      .option(
        '--force',
        "create, resize: go ahead even if that cuts off the volume's contents, or leaves no room for a fastmap",
      )
      .option('-o, --output <file>', 'write the result to this file, and leave the image as it is')
      .option('--json', 'print the volumes afterwards as JSON');
    withSelectingOptions(command, 'UBI');
    for (const spec of [OPTIONS.eraseSize, OPTIONS.pageSize, OPTIONS.oobSize, OPTIONS.ecc])
      command.addOption(optionFor(spec).helpGroup('Overrides (all are detected otherwise):'));
    return command.addHelpText(
      'after',
      examples(
        'volume nand.bin update kernel zImage',
        'volume nand.bin create data 8M',
        'volume nand.bin create dtb board.dtb --type static',
        'volume nand.bin resize data max',
        'volume nand.bin rename data userdata',
        'volume nand.bin remove userdata',
      ),
    );
  },

  async run(path: string, word: string, name: string, words: string[], options: Options): Promise<number> {
    const change = changeOf(actionNamed(word, options), name, words, options);
    if (options.json) requireRoomForReport({ output: options.output });
    const volumes = await editVolume(
      path,
      change,
      editOptionsOf({ ...options, size: undefined, type: undefined }),
    );
    if (options.json) stdout.json({ volumes });
    return EXIT.done;
  },
};
