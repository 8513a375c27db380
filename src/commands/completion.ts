import { Argument, type Command, type Option } from 'commander';
import { FORMATS } from '../engine/registry.js';
import { EXIT, type Subcommand } from './support/command.js';
import { stdout } from './support/terminal.js';

const optionsOf = (command: Command): Option[] => command.createHelp().visibleOptions(command);
const flagsOf = ({ short, long }: Option): string[] => [short, long].filter((flag) => flag !== undefined);

function choicesOf({ long, flags }: Option): string[] | undefined {
  if (long === '--type') return FORMATS.map(({ name }) => name);
  return /<(\w+(?:\|\w+)+)>/.exec(flags)?.[1].split('|');
}

function bashCase(command: Command): string {
  const values = optionsOf(command).flatMap((option) => {
    const choices = choicesOf(option);
    return choices ? `      ${flagsOf(option).join('|')}) words='${choices.join(' ')}' ;;\n` : [];
  });
  return `    ${command.name()})
      flags='${optionsOf(command).flatMap(flagsOf).join(' ')}'
      case $previous in
${values.join('')}      esac ;;
`;
}

function bash(program: Command): string {
  return `_flashfs() {
  local current=\${COMP_WORDS[COMP_CWORD]} previous=\${COMP_WORDS[COMP_CWORD-1]} words= flags=
  case \${COMP_WORDS[1]} in
${program.commands.map(bashCase).join('')}  esac
  if ((COMP_CWORD == 1)); then words='${program.commands.map((command) => command.name()).join(' ')} --help --version'; fi
  if [[ -z $words && $current == -* ]]; then words=$flags; fi
  COMPREPLY=($(compgen -W "$words" -- "$current"))
}
complete -o default -F _flashfs flashfs
`;
}

const quoted = (text: string): string => `'${text.replaceAll("'", "'\\''")}'`;

function zshSpecs(option: Option): string[] {
  const choices = choicesOf(option);
  const value = option.required ? `:value:${choices ? `(${choices.join(' ')})` : '_files'}` : '';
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
