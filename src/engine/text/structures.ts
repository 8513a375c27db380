// A structure's fields in words, for `dump` and the page.
import { safeName } from '../../base/names.js';
import { hex } from '../../base/numbers.js';
import type { DumpLegend, KindLegend } from '../../vfs/contract/dump-legend.js';
import { FORMATS } from '../registry.js';
import type { Structure } from '../reports.js';

/** Numbers that mean nothing in decimal. */
const IN_HEX = /magic|crc$|che?c?ksum$|^hash$|seed$/i;

/** UBI's structures are shown together with those of the file system inside it. */
export function legendOf(format: string): DumpLegend {
  const related = FORMATS.filter(({ name, family }) => name === format || family === format);
  return Object.assign({}, ...related.map(({ dumpLegend }) => dumpLegend));
}

function flagsText(value: number, bits: Readonly<Record<string, number>>): string {
  const known = Object.entries(bits).filter(([, bit]) => (value & bit) >>> 0 === bit);
  const unknown = known.reduce((rest, [, bit]) => rest & ~bit, value) >>> 0;
  const names = known.map(([name]) => name);
  if (unknown !== 0) names.push(hex(unknown));
  return names.join(',') || 'none';
}

function fieldText(fields: Structure['fields'], name: string, legend?: KindLegend): string {
  const value = fields[name];
  const bits = legend?.flags?.[name];
  if (typeof value === 'number' && bits) return `${name}=${flagsText(value, bits)}`;
  if (typeof value === 'number' && IN_HEX.test(name)) return `${name}=${hex(value)}`;
  const text = safeName(String(value), fields[`${name}Hex`] as string | undefined);
  return `${name}=${/^[^\s"]+$/.test(text) ? text : `"${text}"`}`;
}

const allNames = (fields: Structure['fields']): string[] =>
  Object.keys(fields).filter((name) => !name.endsWith('Hex'));

export const fieldTexts = (fields: Structure['fields']): string[] =>
  allNames(fields).map((name) => fieldText(fields, name));

/** Its fields, the checksums that fail, and its file. `isVerbose` leaves no field and no checksum out. */
export function structureDetails(structure: Structure, legends: DumpLegend, isVerbose: boolean): string[] {
  const { fields, checksums, path, pathHex } = structure;
  const legend = legends[structure.kind];
  const names = isVerbose || !legend ? allNames(fields) : legend.shown.split(' ');
  const verdicts = Object.entries(checksums).filter(([, isOk]) => isVerbose || !isOk);
  return [
    ...names.filter((name) => name in fields).map((name) => fieldText(fields, name, legend)),
    ...verdicts.map(([name, isOk]) => `${name}:${isOk ? 'ok' : 'BAD'}`),
    ...(path === undefined ? [] : [safeName(path, pathHex)]),
  ];
}
