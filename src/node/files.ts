// The calls of `node:fs` that take a path which the user gave. Node encodes a string as UTF-8, and would turn a
// byte that is not (see `toRawText`) into U+FFFD, and so name another file. These pass the bytes themselves.

import fs, { type PathLike } from 'node:fs';
import { type ByteString, fromText, hasRawBytes, toRawText } from '../base/names.js';
import { toBuffer } from './buffers.js';

export {
  type BigIntStats,
  closeSync,
  constants,
  fchmodSync,
  fchownSync,
  fdatasyncSync,
  fstatSync,
  fsyncSync,
  readSync,
  type Stats,
  writeSync,
} from 'node:fs';

function exact(path: PathLike): PathLike {
  return typeof path === 'string' && hasRawBytes(path) ? toBuffer(fromText(path)) : path;
}

/** The call of that name, for one whose first argument is a path. */
function withExactPath<Name extends keyof typeof fs>(name: Name): (typeof fs)[Name] {
  const call = (path: PathLike, ...rest: unknown[]): unknown =>
    (fs[name] as (...args: unknown[]) => unknown)(exact(path), ...rest);
  return call as (typeof fs)[Name];
}

export const accessSync = withExactPath('accessSync');
export const chmodSync = withExactPath('chmodSync');
export const existsSync = withExactPath('existsSync');
export const lstatSync = withExactPath('lstatSync');
export const mkdirSync = withExactPath('mkdirSync');
export const openSync = withExactPath('openSync');
export const readdirSync = withExactPath('readdirSync');
export const readFileSync = withExactPath('readFileSync');
export const rmSync = withExactPath('rmSync');
export const statSync = withExactPath('statSync');

export function renameSync(from: string, to: string): void {
  fs.renameSync(exact(from), exact(to));
}

export function readLink(path: string): string {
  return toRawText(fs.readlinkSync(exact(path), 'latin1') as ByteString);
}

export function realPath(path: string): string {
  return toRawText(fs.realpathSync.native(exact(path), 'latin1') as ByteString);
}
