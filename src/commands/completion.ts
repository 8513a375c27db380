import { Argument, type Command, type Option } from 'commander';
import { FORMATS } from '../engine/registry.js';
import type { Format } from '../vfs/contract/format.js';
import { EXIT, type Subcommand } from './support/command.js';
import { stdout } from './support/terminal.js';

const optionsOf = (command: Command): Option[] => command.createHelp().visibleOptions(command);
const flagsOf = ({ short, long }: Option): string[] => [short, long].filter((flag) => flag !== undefined);

function choicesOf(option: Option): readonly string[] | undefined {
  if (option.long === '--type') return FORMATS.map(({ name }) => name);
  return option.argChoices ?? /<([\w-]+(?:\|[\w-]+)+)>/.exec(option.flags)?.[1].split('|');
}

/** What the list that an option takes may hold in these formats. */
function wordsOf(option: Option, formats: readonly Format[] = FORMATS): string[] {
  const specs = formats
    .flatMap(({ options }) => options)
    .filter(({ name }) => name === option.attributeName());
  return [...new Set(specs.flatMap(({ words = [] }) => words))];
}

/** Offers the words of the format that the line names, or else those of all. */
function bashListCase(option: Option): string {
  const offer = (pattern: string, words: string[]): string => `${pattern}) list='${words.join(' ')}' ;;`;
  const ofFormats = FORMATS.map((format) => offer(format.name, wordsOf(option, [format])));
  return `case $type in ${ofFormats.join(' ')} ${offer('*', wordsOf(option))} esac`;
}

function bashCase(command: Command): string {
  const values = optionsOf(command).flatMap((option) => {
    const choices = choicesOf(option);
    const pattern = flagsOf(option).join('|');
    if (wordsOf(option).length > 0) return `      ${pattern}) ${bashListCase(option)} ;;\n`;
    return choices ? `      ${pattern}) words='${choices.join(' ')}' ;;\n` : [];
  });
  return `    ${command.name()})
      flags='${optionsOf(command).flatMap(flagsOf).join(' ')}'
      case $previous in
${values.join('')}      esac ;;
`;
}

function bash(program: Command): string {
  return `_flashfs() {
  local current=\${COMP_WORDS[COMP_CWORD]} previous=\${COMP_WORDS[COMP_CWORD-1]} words= flags= list= type= n
  for ((n = 2; n < COMP_CWORD; n++)); do
    case \${COMP_WORDS[n-1]} in -t|--type) type=\${COMP_WORDS[n]} ;; esac
  done
  case \${COMP_WORDS[1]} in
${program.commands.map(bashCase).join('')}  esac
  if ((COMP_CWORD == 1)); then words='${program.commands.map((command) => command.name()).join(' ')} --help --version'; fi
  if [[ -z $words && $current == -* ]]; then words=$flags; fi
  COMPREPLY=($(compgen -W "$words" -- "$current"))
  if [[ -n $list ]]; then
    local last=\${current##*,}
    COMPREPLY=($(compgen -P "\${current%"$last"}" -W "$list" -- "$last"))
  fi
}
complete -o default -F _flashfs flashfs
`;
}

const quoted = (text: string): string => `'${text.replaceAll("'", "'\\''")}'`;

function zshAction(option: Option): string {
  const words = wordsOf(option);
  if (words.length > 0) return `_values -s , value ${words.join(' ')}`;
  const choices = choicesOf(option);
  return choices ? `(${choices.join(' ')})` : '_files';
}

function zshSpecs(option: Option): string[] {
  const value = option.required ? `:value:${zshAction(option)}` : '';
  const help = option.description.replace(/[[\]\\]/g, '\\$&');
  return flagsOf(option).map((flag) => quoted(`*${flag}[${help}]${value}`));
}

function zsh(program: Command): string {
  const names = program.commands.map((command) => quoted(`${command.name()}:${command.description()}`));
  const cases = program.commands.map(
    (command) =>
      `    ${command.name()}) _arguments -s ${optionsOf(command).flatMap(zshSpecs).join(' ')} '*:file:_files' ;;\n`,
  );
  return `#compdef flashfs
_flashfs() {
  local -a commands=(${names.join(' ')})
  if ((CURRENT == 2)); then _describe command commands; return; fi
  shift words; ((CURRENT--))
  case $words[1] in
${cases.join('')}  esac
}
# It is either sourced, or loaded from $fpath as the function itself.
if [[ $zsh_eval_context[-1] == loadautofunc ]]; then _flashfs "$@"; else compdef _flashfs flashfs; fi
`;
}

const SHELLS = { bash, zsh };

export const completion: Subcommand = {
  define: (program) =>
    program
      .command('completion')
      .description('print a script that completes commands and options in a shell')
      .addArgument(new Argument('<shell>').choices(Object.keys(SHELLS)))
      .addHelpText(
        'after',
        '\nExamples:\n  source <(flashfs completion bash)   # in ~/.bashrc\n  source <(flashfs completion zsh)    # in ~/.zshrc, after compinit',
      ),

  async run(shell: keyof typeof SHELLS, _: object, command: Command): Promise<number> {
    stdout.write(SHELLS[shell](command.parent as Command));
    return EXIT.done;
  },
};
