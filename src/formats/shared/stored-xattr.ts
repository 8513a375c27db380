import type { Endian } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { type ByteString, printable } from '../../base/names.js';
import { MAX_U16 } from '../../base/numbers.js';
import { ACL_ACCESS, ACL_DEFAULT, compactAcl, expandAcl } from '../../vfs/posix/acl.js';

/** An xattr as most Linux file systems store it: a number for the name's prefix, and ACLs in compact form. */
export interface StoredXattr {
  prefix: number;
  /** Without the prefix. */
  name: ByteString;
  value: Uint8Array;
}

const MAX_NAME = 255;
const isAcl = (name: string): boolean => name === ACL_ACCESS || name === ACL_DEFAULT;

/** Translates between stored xattrs and what getxattr returns, by one format's table of prefixes. */
export class XattrScheme {
  private readonly title: string;
  private readonly prefixes: Readonly<Record<number, string>>;

  constructor(title: string, prefixes: Readonly<Record<number, string>>) {
    this.title = title;
    this.prefixes = prefixes;
  }

  /** Undefined if the prefix is unknown; Linux hides such an xattr. */
  readonly fullName = ({ prefix, name }: StoredXattr): ByteString | undefined =>
    prefix in this.prefixes ? ((this.prefixes[prefix] + name) as ByteString) : undefined;

  /** The value with an ACL expanded. Undefined if it is a malformed ACL. */
  readonly fullValue = ({ prefix, value }: StoredXattr, endian: Endian): Uint8Array | undefined =>
    isAcl(this.prefixes[prefix]) ? expandAcl(value, endian) : value;

  readonly toStored = (name: ByteString, value: Uint8Array, endian: Endian): StoredXattr => {
    const refuse = (code: 'unsupported' | 'limit', reason: string): FlashfsError =>
      new FlashfsError(code, `${this.title} cannot hold the xattr ${printable(name)}: ${reason}`);
    const match = Object.entries(this.prefixes).find(([, text]) =>
      isAcl(text) ? name === text : name.startsWith(text) && name !== text,
    );
    if (!match || name.includes('\0'))
      throw refuse('unsupported', 'it supports only user, security and trusted xattrs, and ACLs');
    if (name.length > MAX_NAME) throw refuse('limit', `the name is longer than ${MAX_NAME} bytes`);
    if (value.length > MAX_U16) throw refuse('limit', `the value is longer than ${MAX_U16} bytes`);
    const [prefix, text] = match;
    return {
      prefix: Number(prefix),
      name: name.slice(text.length) as ByteString,
      value: isAcl(name) ? compactAcl(value, endian) : value,
    };
  };
}
