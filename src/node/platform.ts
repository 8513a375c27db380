// What the engine gets from Node: files, temporary files, zlib, threads, Ctrl-C and the environment.
import { basename } from 'node:path';
import { fileURLToPath } from 'node:url';
import { FlashfsError } from '../base/errors.js';
import { escapeControls } from '../base/names.js';
import type { HostFiles, Platform } from '../engine/platform.js';
import { statSync } from './files.js';
import { extractTree } from './folder/extract.js';
import { readHostTree } from './folder/read.js';
import { scratchStore } from './image/file-store.js';
import { nativeGzip } from './image/gzip.js';
import { openFile } from './image/open.js';
import { isStream, readStream } from './piped-file.js';
import { heedInterrupt, interruptible } from './process/interrupt.js';
import { threadedBatcher } from './threads/batcher.js';
import { prepareToWrite } from './threads/write-behind.js';

function sourceDateEpoch(): number | undefined {
  const text = process.env.SOURCE_DATE_EPOCH;
  if (!text) return undefined;
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw new FlashfsError(
    'usage',
    `SOURCE_DATE_EPOCH is '${escapeControls(text)}'; it must be seconds since 1970`,
  );
}

function isFolder(path: string): boolean {
  try {
    return path !== '-' && statSync(path).isDirectory();
  } catch {
    // Opening it as a file reports what is wrong.
    return false;
  }
}

function pathOf(url: string): string {
  try {
    return fileURLToPath(url);
  } catch (error) {
    throw new FlashfsError('usage', escapeControls(`${url} names no file here: ${(error as Error).message}`));
  }
}

const files: HostFiles = {
  open: openFile,
  pathOf,
  baseName: basename,
  isFolder,
  isStream,
  readStream,
  readTree: (...args) => readHostTree(...args),
  writeTree: (...args) => extractTree(...args),
};

/** Some members are wrapped, so that a command loads their modules only if it calls them. */
export const nodePlatform: Platform = {
  scratch: (...args) => scratchStore(...args),
  gzip: nativeGzip,
  batcher: (...args) => threadedBatcher(...args),
  sourceDateEpoch,
  interruptible,
  heedInterrupt,
  files,
};

/** For a build: the thread that writes the image starts as soon as the source folder proves large. */
export const buildPlatform: Platform = {
  ...nodePlatform,
  files: {
    ...files,
    readTree: (path, options) => readHostTree(path, { ...options, onListed: prepareToWrite }),
  },
};
