// Narrows thousands of patterns to the few that can match a path, by the literal text they require.
//
// `/usr/lib(64)?/libssl.*` can match only a path that holds `/libssl`. Each pattern is filed in a trie under one such
// stretch of text, the rarest that it has. A path is looked up in the trie, and only the patterns found there are run.
// The index may offer a pattern that does not match, but never leaves out one that does.
import type { Token } from './pcre.js';

const MOST_TEXTS = 64;
/** A longer text is filed under its start, which is nearly as rare and keeps the trie small. */
const LONGEST_KEY = 128;

function depthChange({ kind }: Token): number {
  if (kind === 'group' || kind === 'lookaround') return 1;
  return kind === 'close' ? -1 : 0;
}

/** The index after the token at `start`, or after the whole group that it opens. */
function endOfAtom(tokens: Token[], start: number): number {
  let at = start;
  let depth = 0;
  do depth += depthChange(tokens[at++]);
  while (depth > 0 && at < tokens.length);
  return at;
}

/** The texts that a literal, or a group of nothing but literals, can match. */
function textsOf(atom: Token[]): string[] | undefined {
  const texts = [''];
  for (const { kind, byte } of atom[0].kind === 'group' ? atom.slice(1, -1) : atom) {
    if (kind === 'or') texts.push('');
    else if (byte === undefined) return undefined;
    else texts[texts.length - 1] += byte;
  }
  return texts;
}

/** The pattern's literal stretches, each as all its spellings. A match holds one spelling of every stretch. */
function stretchesOf(tokens: Token[]): string[][] {
  const stretches = [['']];
  for (let at = 0; at < tokens.length; ) {
    if (tokens[at].kind === 'or') return [['']];
    const atom = tokens.slice(at, endOfAtom(tokens, at));
    at += atom.length;
    const quantifier = tokens[at]?.kind === 'quantifier' ? tokens[at++].source : undefined;
    const texts = quantifier === undefined || quantifier === '?' ? textsOf(atom) : undefined;
    if (quantifier) texts?.push('');
    const open = stretches[stretches.length - 1];
    if (!texts || open.length * texts.length > MOST_TEXTS) stretches.push(['']);
    else stretches[stretches.length - 1] = open.flatMap((start) => texts.map((text) => start + text));
  }
  return stretches;
}

interface TrieNode<Item> {
  items: Item[];
  next: Map<string, TrieNode<Item>>;
}

/** Files each pattern under the stretch that it shares with the fewest others. A prefix alone, such as `/usr/`, may be in thousands. */
export class LiteralIndex<Item extends { tokens: Token[] }> {
  private readonly root: TrieNode<Item> = { items: [], next: new Map() };

  constructor(items: Item[]) {
    const stretches = items.map(({ tokens }) => stretchesOf(tokens));
    const uses = new Map<string, number>();
    for (const text of stretches.flat(2)) uses.set(text, (uses.get(text) ?? 0) + 1);
    // A short text is in many paths, however few patterns have it.
    const cost = (texts: string[]): number =>
      Math.max(...texts.map((text) => (uses.get(text) ?? 0) / text.length));
    items.forEach((item, index) => {
      const rarest = stretches[index].reduce((best, texts) => (cost(texts) < cost(best) ? texts : best));
      for (const text of new Set(rarest.map((whole) => whole.slice(0, LONGEST_KEY)))) this.add(text, item);
    });
  }

  /** Lists that hold every item which can match, each in the order in which the items were given. */
  candidates(path: string): Set<Item[]> {
    const lists = new Set([this.root.items]);
    for (let start = 0; start < path.length; start++) {
      let at = start;
      for (let node = this.root.next.get(path[at]); node; node = node.next.get(path[++at])) {
        if (node.items.length > 0) lists.add(node.items);
      }
    }
    return lists;
  }

  private add(text: string, item: Item): void {
    let node = this.root;
    for (const byte of text) {
      const next = node.next.get(byte) ?? { items: [], next: new Map() };
      node.next.set(byte, next);
      node = next;
    }
    node.items.push(item);
  }
}
