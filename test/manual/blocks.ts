// Reads a page's examples, and compares their output. README.md here has the rules.

const BLOCK = /^(?:<!-- (file|not run): (.*) -->\n+)?```(\w*)\n((?:.*\n)*?)```$/gm;

/** Each block has `start` and `end`: where its code lies in the page. */
export const blocksOf = (text) =>
  [...text.matchAll(BLOCK)].map((match) => {
    const [whole, directive, argument, language, code] = match;
    const end = match.index + whole.length - '```'.length;
    const fileName = directive === 'file' ? argument : undefined;
    return { language, code, fileName, isRun: directive === undefined, start: end - code.length, end };
  });

/** Splits a console block into `{typed, output}`, where `typed` includes the prompt. */
export const stepsOf = (code) =>
  code.split(/^(?=\$ )/m).map((step) => {
    const [typed] = /^\$ (?:.*\\\n)*.*\n/.exec(step) ?? [];
    if (!typed) throw new Error(`a console block must start with a command: ${step}`);
    return { typed, output: step.slice(typed.length) };
  });

export const withoutTrailingSpace = (text) => text.replace(/[ \t]+$/gm, '').replace(/(?<=[^\n])$/, '\n');

export function matchesOutput(shown, actual) {
  const literal = (text) => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
  const lines = shown.split('\n').slice(0, -1);
  const patterns = lines.map((line) =>
    line.trim() === '...' ? '(?:.*\\n)*?' : `${line.split('...').map(literal).join('.*')}\\n`,
  );
  return new RegExp(`^${patterns.join('')}$`).test(actual);
}
