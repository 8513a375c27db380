// Reads a rules file. It forgives spelling that can mean only one thing, and refuses what could be misread: a rule
// that forbids a misread name would pass every image.
import { FlashfsError, hasCode } from '../../base/errors.js';
import { type ByteString, encodeUtf8, escapeControls, fromText } from '../../base/names.js';
import { MAX_U32, parseSize } from '../../base/numbers.js';
import { quote } from '../metadata/assign.js';
import { linesOf } from '../metadata/text-file.js';
import {
  compressorNamed,
  type Owner,
  type RuleBody,
  type RuleSource,
  type Rules,
  type Section,
} from './rules.js';
import { type Word, withoutInvisibles, wordsOf } from './words.js';

const KINDS = [
  'min-free',
  'require',
  'forbid',
  'no-setuid',
  'no-world-writable',
  'owners',
  'labelled',
  'compressors',
] as const;
const OTHER_SPELLINGS = new Map([
  ['labeled', 'labelled'],
  ['owner', 'owners'],
  ['compressor', 'compressors'],
  ['compression', 'compressors'],
]);
const COMPRESSORS = ['none', 'zlib', 'lzo', 'lzo-rle', 'lz4', 'lzma', 'lzma-vendor', 'xz', 'zstd', 'rtime'];

const invalid = (reason: string): FlashfsError => new FlashfsError('invalid', reason);
const isExcept = ({ text, isQuoted }: Word): boolean => !isQuoted && /^except:?$/i.test(text);

function patternOf(word: Word): ByteString {
  const { text, isQuoted } = word;
  if (/\\([\p{L}\d.]|$)/u.test(text))
    throw invalid(`${quote(text)} has a backslash; write paths with /, and each rule on one line`);
  if (text === '') throw invalid('a path is empty');
  if (isQuoted) return fromText(text);
  if (text.startsWith('//')) throw invalid('a comment starts with #, not with //');
  if (/[{}]/.test(text))
    throw invalid(`${quote(text)} has braces; list each path, or put the name in quotes`);
  if (text.includes('#'))
    throw invalid(`${quote(text)} has a #; put a space before a comment, or the name in quotes`);
  if (isExcept(word) || KINDS.some((kind) => kind === text))
    throw invalid(
      `${quote(text)} is not allowed here; write one rule on each line, or put the name in quotes`,
    );
  return fromText(text);
}

function ownerOf({ text }: Word): Owner {
  const ids = text.split(':').map((id) => (id.toLowerCase() === 'root' ? '0' : id));
  const isId = (id: string): boolean => id === '*' || (/^\d+$/.test(id) && Number(id) <= MAX_U32);
  if (ids.length > 2 || !ids.every(isId))
    throw invalid(`${quote(text)} is not an owner; write numbers, like 0:0, 1000:* or 1000`);
  const [uid, gid] = ids.map((id) => (id === '*' ? undefined : Number(id)));
  return { uid, gid };
}

function compressorOf({ text }: Word): string {
  const name = compressorNamed(text.toLowerCase());
  if (COMPRESSORS.includes(name)) return name;
  throw invalid(`${quote(text)} is not a compressor; choose from ${COMPRESSORS.join(', ')}`);
}

function minFree(words: Word[]): RuleBody {
  const text = words.map((word) => word.text).join(' ');
  const percent = /^(\d+(?:\.\d+)?) ?%$/.exec(text);
  if (percent && Number(percent[1]) <= 100)
    return { kind: 'min-free', amount: Number(percent[1]), isPercent: true };
  if (/^\d+\.\d{3}$|^\d+ \d/.test(text) || text.includes('%'))
    throw invalid('write one amount, like 512k, 1.5M or 10%, with no commas or thousands separators');
  return { kind: 'min-free', amount: parseSize(text), isPercent: false };
}

function atLeastOne(words: Word[], keyword: string, what: string): Word[] {
  if (words.length === 0) throw invalid(`'${keyword}' needs ${what}`);
  return words;
}

const exceptionsIn = (words: Word[]): ByteString[] => atLeastOne(words, 'except', 'a path').map(patternOf);

function ruleOf(keyword: string, words: Word[]): RuleBody {
  const spelling = keyword.toLowerCase().replace(/[_\u2010-\u2015]/g, '-');
  const kind = KINDS.find((each) => each === (OTHER_SPELLINGS.get(spelling) ?? spelling));
  if (!kind) throw invalid(`${quote(keyword)} is not a rule; the rules are ${KINDS.join(', ')}`);
  if (kind === 'min-free') return minFree(atLeastOne(words, kind, 'an amount, like 512k or 10%'));
  if (kind === 'compressors')
    return { kind, names: atLeastOne(words, kind, 'a name, or none').map(compressorOf) };
  if (kind === 'require' || kind === 'forbid')
    return { kind, patterns: atLeastOne(words, kind, 'a path').map(patternOf) };
  const exceptAt = words.findIndex(isExcept);
  const values = exceptAt < 0 ? words : words.slice(0, exceptAt);
  const except = exceptAt < 0 ? [] : exceptionsIn(words.slice(exceptAt + 1));
  if (kind === 'owners')
    return { kind, except, owners: atLeastOne(values, kind, 'an owner, like 0:0').map(ownerOf) };
  if (values.length > 0)
    throw invalid(`only 'except PATH...' may follow '${kind}', not ${quote(values[0].text)}`);
  return { kind, except };
}

function placeOf(heading: string): Section['place'] {
  const match = /^\[\s*(?:(partition|volume)[\s:=]+)?(.*?)\s*\][\s,;]*(?:#.*)?$/i.exec(heading);
  if (!match?.[2])
    throw invalid('write a heading like [rootfs], [partition 2] or [volume data], on a line of its own');
  const kind = match[1]?.toLowerCase() as 'partition' | 'volume' | undefined;
  const name = match[2].replace(/^["'“‘](.*)["'”’]$/, '$1');
  return name === '*' && !kind ? undefined : { kind, name };
}

function addLine(sections: Section[], text: string, source: RuleSource): void {
  if (text.startsWith('[')) {
    sections.push({ place: placeOf(text), source, rules: [] });
    return;
  }
  // A colon or an equals sign may follow the keyword.
  const [first, ...words] = wordsOf(text.replace(/^([\w-]+)\s*[:=]/, '$1 '));
  if (!first) return;
  const { rules } = sections[sections.length - 1];
  const previous = rules.at(-1);
  if (!isExcept(first)) rules.push({ ...ruleOf(first.text, words), source });
  else if (previous && 'except' in previous) previous.except = previous.except.concat(exceptionsIn(words));
  else throw invalid("'except' must follow no-setuid, no-world-writable, owners or labelled");
}

/** Reads the content of a rules file, for `check`. Messages and reports call it `file`. */
export function parseRules(content: string | Uint8Array, file = 'rules'): Rules {
  const bytes = typeof content === 'string' ? encodeUtf8(content) : content;
  const sections: Section[] = [{ source: { file, line: 1 }, rules: [] }];
  for (const { place, text, number: line } of linesOf([bytes], escapeControls(file))) {
    try {
      addLine(sections, withoutInvisibles(text).trim(), { file, line });
    } catch (error) {
      if (!hasCode(error, 'invalid', 'usage')) throw error;
      throw invalid(`${place}: ${error.message}`);
    }
  }
  if (sections.every(({ rules }) => rules.length === 0))
    throw invalid(`${escapeControls(file)} has no rules`);
  const empty = sections.find(({ place, rules }) => place && rules.length === 0);
  if (empty) throw invalid(`${escapeControls(file)}:${empty.source.line}: no rule follows this heading`);
  return { sections: sections.filter(({ rules }) => rules.length > 0) };
}
