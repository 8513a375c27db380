import { Option } from 'commander';
import { concat } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import { LARGEST_KEY_FILE, readingsOf } from '../../engine/open/keys.js';
import { readPath } from '../../node/descriptors.js';
import { existsSync } from '../../node/files.js';

/** A key in hex or base64, typed where the name of its file belongs. */
const TYPED_KEY = /([0-9a-f]{2}[\s:]?){16}|^[\w+/-]{22,}=+$/i;

const keyPaths = new WeakMap<Uint8Array, string>();

/** The files that the values of `--key` were read from. */
export const keyPathsOf = (keys: Uint8Array[] = []): string[] =>
  keys.flatMap((key) => keyPaths.get(key) ?? []);

/** Reads into memory only, also from a pipe. It throws our own errors, as Commander's would repeat the argument. */
function keysValue(path: string, earlier: Uint8Array[] = []): Uint8Array[] {
  if (TYPED_KEY.test(path) && !existsSync(path))
    throw new FlashfsError('usage', '--key takes a file that holds the key, and there is no such file');
  const name = path === '-' ? 'standard input' : escapeControls(path);
  let file: Uint8Array = new Uint8Array(0);
  for (const piece of readPath(path, name)) {
    file = concat([file, piece]);
    if (file.length > LARGEST_KEY_FILE) break;
  }
  readingsOf(file, name);
  if (path !== '-') keyPaths.set(file, path);
  return [...earlier, file];
}

export const keyOption = (): Option =>
  new Option('--key <file>', 'an fscrypt master key, raw or in hex; repeatable').argParser(keysValue);
