// The list of variables in a copy of U-Boot's environment.
import { copyOf } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { type ByteString, fromBytes, toBytes } from '../../base/names.js';
import { memorySource } from '../store/source.js';
import { type EnvironmentCopy, headerSizeOf, listEnd, listStart } from './environment.js';
import { ENV_HEADER } from './layout.js';
import { crcOf } from './scan.js';

/** By name, the new value, or null to remove the variable. */
export type VariableChanges = ReadonlyMap<ByteString, ByteString | null>;

const nameOf = (entry: string): ByteString => entry.split('=', 1)[0] as ByteString;

/** The strings of the list, as they are stored. `bytes` are the whole copy. */
function entriesOf(bytes: Uint8Array, copy: EnvironmentCopy): string[] {
  const start = listStart(bytes, headerSizeOf(copy));
  const text = fromBytes(bytes, start, listEnd(bytes, start) ?? bytes.length);
  return text.split('\0').filter((entry) => entry !== '');
}

/** As in U-Boot, the last of several entries for one name counts, and one without `=` removes the variable. */
export function readVariables(bytes: Uint8Array, copy: EnvironmentCopy): Map<ByteString, ByteString> {
  const variables = new Map<ByteString, ByteString>();
  for (const entry of entriesOf(bytes, copy)) {
    const name = nameOf(entry);
    if (name === entry) variables.delete(name);
    else variables.set(name, entry.slice(name.length + 1) as ByteString);
  }
  return variables;
}

/** A changed variable keeps its place, and a new one goes last. */
function changeEntries(entries: string[], changes: VariableChanges): string[] {
  const pending = new Map(changes);
  const changed: string[] = [];
  const add = (name: ByteString): void => {
    const value = pending.get(name);
    if (typeof value === 'string') changed.push(`${name}=${value}`);
    pending.delete(name);
  };
  for (const entry of entries) {
    if (changes.has(nameOf(entry))) add(nameOf(entry));
    else changed.push(entry);
  }
  for (const name of [...pending.keys()]) add(name);
  return changed;
}

/** A sound copy with the changes and a new CRC. What a shorter list leaves free gets the padding's value. */
export function changeVariables(
  bytes: Uint8Array,
  copy: EnvironmentCopy,
  changes: VariableChanges,
): Uint8Array {
  const start = listStart(bytes, headerSizeOf(copy));
  const list = toBytes(`${changeEntries(entriesOf(bytes, copy), changes).join('\0')}\0\0` as ByteString);
  const room = bytes.length - start;
  if (list.length > room)
    throw new FlashfsError(
      'no-space',
      `the variables need ${list.length} bytes, and the environment holds ${room}`,
    );
  const oldEnd = listEnd(bytes, start) ?? bytes.length;
  const changed = copyOf(bytes);
  changed.fill(bytes[bytes.length - 1], start, oldEnd);
  changed.set(list, start);
  ENV_HEADER.set(
    'crc',
    changed,
    copy.endian ?? 'little',
    crcOf(memorySource(changed.subarray(headerSizeOf(copy)))),
  );
  return changed;
}
