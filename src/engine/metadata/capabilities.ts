// The value of `security.capability`, from a mask or from setcap(8)'s text, such as `cap_net_raw,cap_net_admin+ep`, and back.
import { FlashfsError } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import {
  CAP_DATA,
  CAP_HEADER,
  EFFECTIVE,
  NAMES,
  NS_CAP_DATA,
  REVISION_2,
  REVISION_SIZES,
} from './capability-layout.js';

const ALL = (1n << BigInt(NAMES.length)) - 1n;
const SET_BITS = 64;

const FLAGS = ['e', 'i', 'p'] as const;
type Sets = Record<(typeof FLAGS)[number], bigint>;

const invalid = (message: string): FlashfsError => new FlashfsError('invalid', escapeControls(message));
const joined = (low: number, high: number): bigint => BigInt(low) | (BigInt(high) << 32n);
const halves = (set: bigint): number[] => [Number(BigInt.asUintN(32, set)), Number(set >> 32n)];

function decode(value: Uint8Array): Sets & { rootId: number } {
  const padded = new Uint8Array(NS_CAP_DATA.size);
  padded.set(value);
  const data = NS_CAP_DATA.read(padded, 'little');
  const p = joined(data.permittedLow, data.permittedHigh);
  const i = joined(data.inheritableLow, data.inheritableHigh);
  return { e: data.magic & EFFECTIVE ? p | i : 0n, i, p, rootId: data.rootId };
}

function encode({ e, i, p }: Sets): Uint8Array {
  if (e !== 0n && ((p | i) & ~e) !== 0n)
    throw invalid("a file has one effective flag, so give 'e' to all of its capabilities or to none");
  const [permittedLow, permittedHigh] = halves(p);
  const [inheritableLow, inheritableHigh] = halves(i);
  const magic = REVISION_2 | (e === 0n ? 0 : EFFECTIVE);
  return CAP_DATA.encode('little', { magic, permittedLow, permittedHigh, inheritableLow, inheritableHigh });
}

function maskOf(name: string): bigint {
  if (name === 'all') return ALL;
  const bit = /^(0|[1-9]\d*)$/.test(name) ? Number(name) : NAMES.indexOf(name);
  if (bit < 0 || bit >= SET_BITS) throw invalid(`'${name}' is not a capability; see capabilities(7)`);
  return 1n << BigInt(bit);
}

function applyClause(sets: Sets, clause: string): void {
  const [, names, actions] = /^([\w,]*)((?:=[eip]*|[+-][eip]+)(?:[+-][eip]+)*)$/.exec(clause) ?? [];
  if (!actions || (!names && !actions.startsWith('=')))
    throw invalid(`'${clause}' is not a capability setting; write it like cap_net_raw+ep`);
  const mask = (names.toLowerCase() || 'all').split(',').reduce((bits, name) => bits | maskOf(name), 0n);
  for (const [, operator, flags] of actions.matchAll(/([=+-])([eip]*)/g)) {
    for (const flag of FLAGS) {
      if (flags.includes(flag)) sets[flag] = operator === '-' ? sets[flag] & ~mask : sets[flag] | mask;
      else if (operator === '=') sets[flag] &= ~mask;
    }
  }
}

/** The value of `security.capability` once the clauses are applied to the `present` one. */
export function withCapabilities(present: Uint8Array | undefined, clauses: readonly string[]): Uint8Array {
  if (present && !(present.length === CAP_DATA.size && isCapabilityValue(present)))
    throw invalid('the file has capabilities in a form that flashfs cannot extend');
  const sets = present ? decode(present) : { e: 0n, i: 0n, p: 0n };
  for (const clause of clauses) applyClause(sets, clause);
  return encode(sets);
}

/** Whether Linux can read this value when it runs the file. */
export function isCapabilityValue(value: Uint8Array): boolean {
  if (value.length < CAP_HEADER.size) return false;
  return REVISION_SIZES.get(CAP_HEADER.get('magic', value, 'little') & ~EFFECTIVE) === value.length;
}

/** Permitted and effective, as e2fsdroid writes them. */
export function capabilityValue(mask: bigint): Uint8Array {
  return encode({ e: mask, i: 0n, p: mask });
}

/** Every combination of flags, in the order in which getcap lists them. */
const COMBINATIONS = ['eip', 'ip', 'ei', 'i', 'ep', 'p', 'e', ''];

/**
 * As `getcap -n` prints the value, or undefined if Linux cannot read it. The text starts from the combination of flags
 * that most capabilities have, and then lists the others by how they differ: `=ep cap_sys_admin-ep`.
 */
export function capabilitiesToText(value: Uint8Array): string | undefined {
  if (!isCapabilityValue(value)) return undefined;
  const sets = decode(value);
  const flagsOf = (bit: number): string => FLAGS.filter((flag) => (sets[flag] >> BigInt(bit)) & 1n).join('');
  const namesWith = (flags: string): string[] => NAMES.filter((_, bit) => flagsOf(bit) === flags);
  const usual = COMBINATIONS.reduce((best, flags) =>
    namesWith(flags).length >= namesWith(best).length ? flags : best,
  );
  const step = (operator: string, flags: string, without: string): string => {
    const letters = [...flags].filter((flag) => !without.includes(flag)).join('');
    return letters && operator + letters;
  };

  const clauses = COMBINATIONS.filter((flags) => flags !== usual && namesWith(flags).length > 0).map(
    (flags) => namesWith(flags).join(',') + step('+', flags, usual) + step('-', usual, flags),
  );
  if (usual === '' && clauses.length > 0) clauses[0] = clauses[0].replace('+', '=');
  else clauses.unshift(`=${usual}`);

  const unnamed = Array.from({ length: SET_BITS }, (_, bit) => bit).slice(NAMES.length);
  for (const flags of COMBINATIONS) {
    const bits = unnamed.filter((bit) => flagsOf(bit) === flags);
    if (flags !== '' && bits.length > 0) clauses.push(`${bits.join(',')}+${flags}`);
  }
  if (sets.rootId !== 0) clauses.push(`[rootid=${sets.rootId}]`);
  return clauses.join(' ');
}
