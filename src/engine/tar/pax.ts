// Decodes pax records, and converts the times in them.

import { corrupt } from '../../base/errors.js';
import { type ByteString, fromBytes } from '../../base/names.js';
import { NANOSECONDS_PER_SECOND } from '../../vfs/contract/times.js';
import type { Budget } from './budget.js';
import { excerpt } from './fields.js';
import { PAX_KEY } from './layout.js';

export type Records = ReadonlyMap<string, ByteString>;

/** Sparse format 0.0 is the only one to repeat keys. Its regions come back as format 0.1's map. */
export function parseRecords(bytes: Uint8Array, budget: Budget): Records {
  const text = fromBytes(bytes);
  const records = new Map<string, ByteString>();
  const regions: string[] = [];
  const opening = /(\d+) ([^=\0]+)=/y;
  for (let at = 0; at < text.length; ) {
    opening.lastIndex = at;
    const match = opening.exec(text);
    if (!match && !/[^\0]/.test(text.slice(at))) break;
    const end = at + Number(match?.[1]);
    if (!match || end <= opening.lastIndex || text[end - 1] !== '\n') {
      throw corrupt(`a pax record is malformed: '${excerpt(text.slice(at))}'`);
    }
    budget.spendOnItems(1);
    const key = match[2];
    const value = text.slice(opening.lastIndex, end - 1);
    if (key !== PAX_KEY.sparseOffset && key !== PAX_KEY.sparseLength) records.set(key, value as ByteString);
    else if ((key === PAX_KEY.sparseOffset) === (regions.length % 2 === 0)) regions.push(value);
    else throw corrupt('its sparse offsets and lengths do not alternate');
    at = end;
  }
  if (regions.length > 0) records.set(PAX_KEY.sparseMap, regions.join(',') as ByteString);
  return records;
}

const FRACTION_DIGITS = 9;

/** The fraction is read apart from the seconds, since a double would round .999999999 up. */
export function parseTime(text: string): { seconds: number; nanoseconds: number } {
  const [, whole, fraction = ''] = /^(-?\d+)(?:\.(\d*))?$/.exec(text) ?? [];
  // Before 1970 the fraction counts backwards, while nanoseconds always count forwards.
  const countsBackwards = text.startsWith('-') && /[1-9]/.test(fraction);
  const seconds = Number(whole) - Number(countsBackwards);
  if (!Number.isSafeInteger(seconds)) throw corrupt(`its time '${excerpt(text)}' cannot be read`);
  const nanoseconds = Number(fraction.slice(0, FRACTION_DIGITS).padEnd(FRACTION_DIGITS, '0'));
  if (!countsBackwards) return { seconds, nanoseconds };
  return { seconds, nanoseconds: NANOSECONDS_PER_SECOND - Math.max(1, nanoseconds) };
}

export function formatTime(seconds: number, nanoseconds = 0): string {
  if (nanoseconds === 0) return `${seconds}`;
  const whole = seconds < 0 ? `-${Math.abs(seconds + 1)}` : `${seconds}`;
  const fraction = seconds < 0 ? NANOSECONDS_PER_SECOND - nanoseconds : nanoseconds;
  return `${whole}.${`${fraction}`.padStart(FRACTION_DIGITS, '0')}`;
}
