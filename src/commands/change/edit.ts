import { type Inputs, isSameFile, requireSeparate } from '../../node/image/overwrite.js';
import { type EditOptions, editImage } from '../../node/index.js';
import { readLines } from '../../node/metadata/read-text.js';
import { keepHeapSmall } from '../../node/process/heap.js';
import { editOptionsOf, withEditOptions } from '../support/changing.js';
import { EXIT, examples, type Subcommand } from '../support/command.js';
import { withAndroidFiles } from '../support/options.js';
import { compileScript, type Script } from '../support/script.js';
import { SCRIPT_ONLY } from '../support/script-only.js';
import { ln } from './ln.js';
import { mkdir } from './mkdir.js';
import { mv } from './mv.js';
import { put } from './put.js';
import { rm } from './rm.js';
import { set } from './set.js';

const SCRIPT_HELP = `
A script has one command a line: put, rm, mkdir, mv, ln and set, without the image, and
  mknod PATH c|b|p|s [MAJOR MINOR]
  write PATH OFFSET SOURCE
  fsync PATH
  sync`;

/** Also tells which host files the script is and reads. */
export function loadScript(path: string): { apply: Script['apply']; inputs: Inputs } {
  const { apply, sources } = compileScript(readLines(path), [put, rm, mkdir, mv, ln, set, ...SCRIPT_ONLY]);
  return { apply, inputs: { 'the script': path, "the script's source": sources } };
}

export const edit: Subcommand = {
  define: (program) =>
    withEditOptions(
      withAndroidFiles(program.command('edit'))
        .description('apply a script of changes; if one fails, none is saved')
        .argument('<image>')
        .argument('<script>', 'a file, or - for standard input')
        .addHelpText('after', SCRIPT_HELP)
        .addHelpText('after', examples('edit dump.bin changes.txt -o patched.bin')),
    ),

  async run(path: string, script: string, options: EditOptions): Promise<number> {
    keepHeapSmall([path, script]);
    const { apply, inputs } = loadScript(script);
    const { output } = options;
    if (typeof output === 'string' && !isSameFile(output, path)) requireSeparate(output, inputs);
    await editImage(path, apply, editOptionsOf(options));
    return EXIT.done;
  },
};
