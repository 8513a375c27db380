// The text that `getfattr --dump` prints and `setfattr --restore` reads.

import { toHex } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { type ByteString, printable } from '../../base/names.js';
import type { Xattrs } from '../../vfs/contract/inode.js';

const FILE_MARK = '# file: ';

/** Escapes all but a few harmless bytes, so that no name can start a line or a value of its own. */
function quote(name: ByteString): string {
  return name.replace(/[^\w./-]/g, (byte) => `\\${byte.charCodeAt(0).toString(8).padStart(3, '0')}`);
}

function unquote(text: string): ByteString {
  const byteOf = (_escape: string, octal: string): string => String.fromCharCode(Number.parseInt(octal, 8));
  return text.replace(/\\([0-3][0-7]{2})/g, byteOf) as ByteString;
}

export function formatDump(path: ByteString, xattrs: Iterable<[ByteString, Uint8Array]>): string {
  let text = `${FILE_MARK}${quote(path)}\n`;
  for (const [name, value] of xattrs) {
    text += `${quote(name)}=${value.length > 0 ? `0x${toHex(value)}` : '""'}\n`;
  }
  return `${text}\n`;
}

/** Reads a dump with values in hex; the result is keyed by path. */
export function parseDump(dump: ByteString): Map<ByteString, Xattrs> {
  const files = new Map<ByteString, Xattrs>();
  let current: Map<ByteString, Uint8Array> | undefined;
  for (const line of dump.split('\n')) {
    if (line.startsWith(FILE_MARK)) {
      current = new Map();
      files.set(unquote(line.slice(FILE_MARK.length)), current);
    } else if (line !== '') {
      // Versions differ in how they spell an empty value.
      const [, name, digits = ''] = /^([^=]+)(?:=(?:""|0x([0-9a-f]*)))?$/.exec(line) ?? [];
      if (!current || name === undefined || digits.length % 2 !== 0) {
        throw new FlashfsError('io', `cannot understand getfattr's line '${printable(line as ByteString)}'`);
      }
      current.set(unquote(name), Buffer.from(digits, 'hex'));
    }
  }
  return files;
}

/** Splits "SUBJECT: Reason", where the subject is a path, or a path, a colon and an xattr's name. */
export function parseComplaint(line: ByteString): { subject: ByteString; reason: string } {
  const colon = line.lastIndexOf(': ');
  if (colon < 0) return { subject: '' as ByteString, reason: printable(line) };
  const reason = printable(line.slice(colon + ': '.length) as ByteString);
  return { subject: unquote(line.slice(0, colon)), reason: reason.toLowerCase() };
}
