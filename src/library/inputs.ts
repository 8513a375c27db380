// A program may pass a file URL, a Blob or an ArrayBuffer. The engine gets a path or a Uint8Array in its place.
import { copyOf } from '../base/bytes.js';
import { isArrayBuffer, isPlainObject, type WebBlob, type WebUrl } from '../base/web-types.js';
import { isFileTree } from '../engine/open/file-tree.js';
import { filesFor, hostPath, type Platform } from '../engine/platform.js';

/** What can stand for a `Uint8Array`. */
export type OtherBytes = ArrayBuffer | WebBlob;

/** Options that take paths, and some of them bytes too. */
const PATH_OPTIONS = [
  'source',
  'like',
  'journal',
  'output',
  'base',
  'parts',
  'content',
  'devtable',
  'fsConfig',
  'fileContexts',
  'blockMap',
  'ecc',
  'to',
] as const;
/** Options that take what a file holds, and never its path. */
const CONTENT_OPTIONS = ['key', 'mtdparts'] as const;

/** What a value may be besides itself. */
type Alternatives<Value> = Value extends string
  ? WebUrl
  : Value extends Uint8Array
    ? OtherBytes
    : Value extends readonly (infer Item)[]
      ? readonly (Item | Alternatives<Item>)[]
      : never;

/** The options, with a URL allowed for each path, and a Blob or an ArrayBuffer for bytes. */
export type Accepting<Options> = {
  [Name in keyof Options]: Name extends 'parts'
    ? {
        readonly [part: string]:
          | Options[Name][keyof Options[Name]]
          | Alternatives<Options[Name][keyof Options[Name]]>;
      }
    : Name extends (typeof PATH_OPTIONS | typeof CONTENT_OPTIONS)[number]
      ? Options[Name] | Alternatives<Options[Name]>
      : Options[Name];
};

type Convert = (value: unknown) => Promise<unknown>;

/** Converts a value, or each item of an array or an object literal. */
async function convertEach(value: unknown, convert: Convert): Promise<unknown> {
  if (Array.isArray(value)) return Promise.all(value.map(convert));
  if (!isFileTree(value)) return convert(value);
  const entries: [string, unknown][] = [];
  for (const [key, item] of Object.entries(value)) entries.push([key, await convert(item)]);
  return Object.fromEntries(entries);
}

async function asBytes(value: unknown): Promise<unknown> {
  if (value instanceof Blob) return new Uint8Array(await value.arrayBuffer());
  if (isArrayBuffer(value)) return new Uint8Array(value);
  if (!ArrayBuffer.isView(value) || value instanceof Uint8Array) return value;
  return new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
}

/** Where a string is text and not a path, a URL stands for what its file holds. */
async function asContent(platform: Platform, value: unknown): Promise<unknown> {
  if (isFileTree(value)) return convertEach(value, (item) => asContent(platform, item));
  if (!(value instanceof URL)) return asBytes(value);
  const path = hostPath(platform, value);
  const { source, close } = filesFor(platform, path).open(path);
  try {
    return copyOf(source.read(0, source.size));
  } finally {
    close();
  }
}

/** Whatever is none of a URL, a Blob, an ArrayBuffer or a tree stays as it is. */
export async function plainInput(platform: Platform, value: unknown): Promise<unknown> {
  if (typeof value === 'string' || value instanceof URL) return hostPath(platform, value);
  if (Array.isArray(value)) return convertEach(value, (item) => plainInput(platform, item));
  return asContent(platform, value);
}

export async function plainOptions(platform: Platform, options: object): Promise<Record<string, unknown>> {
  const plain: Record<string, unknown> = { ...options };
  const toInput: Convert = (value) => plainInput(platform, value);
  for (const name of PATH_OPTIONS) {
    const value = plain[name];
    if (value === undefined) continue;
    // One image may be both of these, and is then opened once.
    if (name === 'like' && value === Reflect.get(options, 'source')) plain.like = plain.source;
    else if (name === 'parts' && isPlainObject(value)) plain.parts = await convertEach(value, toInput);
    else plain[name] = await toInput(value);
  }
  for (const name of CONTENT_OPTIONS) {
    if (plain[name] !== undefined)
      plain[name] = await convertEach(plain[name], (value) => asContent(platform, value));
  }
  return plain;
}
