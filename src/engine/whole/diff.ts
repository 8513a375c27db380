// Compares two chips partition by partition: the files of file systems, the variables of environments, and bytes elsewhere.
import { ERASED, sameBytes } from '../../base/bytes.js';
import { type ByteString, compareNames, toText } from '../../base/names.js';
import { recognizeEnvironment } from '../../mtd/boot/environment.js';
import { readVariables } from '../../mtd/boot/variables.js';
import { joinSources } from '../../mtd/partition/extents.js';
import { type ByteSource, fillSource, piecesOf } from '../../mtd/store/source.js';
import { textAndHex } from '../../vfs/tree/entry.js';
import type { ChipRow, Content } from '../chip/layout.js';
import type { Difference, DiffResult } from '../diff-result.js';
import { Image } from '../image.js';
import type { Located } from '../open/detect.js';
import type { MountedImage } from '../open/mounted-image.js';
import { publishFinding } from '../reports.js';
import { isUbi } from '../ubi/format.js';
import { isAllFileSystem, type VolumeRow, volumesOf } from '../ubi/volumes.js';
import { checkPagesOf } from './check.js';
import { dataOf, failureOf, inPartition, inVolume, labelOf, mountIn, type SurveyedChip } from './surveyed.js';
import { type Run, unclaimedBytes } from './unclaimed.js';

interface Side {
  chip: SurveyedChip;
  row: ChipRow;
}

export interface Comparison {
  /** `place` names the partition or volume that holds them. */
  compareImages(a: MountedImage, b: MountedImage, place: string): DiffResult;
  ignoresContent: boolean;
}

type Variables = Map<ByteString, ByteString>;
type Changes = Difference['changes'];

const isFiller = ({ source, type }: ChipRow): boolean => source === 'inferred' && type === 'erased';
const lacksName = (a: ChipRow, b: ChipRow): boolean => !a.name || !b.name;

/** How two rows are known for the same partition, surest first. Two different names never are. */
const MATCHES: readonly ((a: ChipRow, b: ChipRow) => boolean)[] = [
  (a, b) => !!a.name && a.name === b.name,
  (a, b) => lacksName(a, b) && a.offset === b.offset && a.type === b.type,
  (a, b) => lacksName(a, b) && a.type === b.type && a.contents.length > 0,
  (a, b) => lacksName(a, b) && a.offset === b.offset,
];

function pairRows(left: readonly ChipRow[], right: readonly ChipRow[]): Map<ChipRow, ChipRow> {
  const pairs = new Map<ChipRow, ChipRow>();
  const unpaired = new Set(right);
  for (const matches of MATCHES) {
    for (const a of left.filter((row) => !pairs.has(row))) {
      const b = [...unpaired].find((row) => matches(a, row));
      if (!b) continue;
      pairs.set(a, b);
      unpaired.delete(b);
    }
  }
  return pairs;
}

function variablesAt(data: ByteSource, offset: number): Variables | undefined {
  const copy = recognizeEnvironment(data, offset);
  return copy?.endian && readVariables(data.read(copy.offset, copy.size), copy);
}

/** The environments that pass their CRC. A damaged one is compared as bytes. */
function environmentsOf({ chip, row }: Side): { content: Content; variables: Variables }[] {
  return row.contents.flatMap((content) => {
    if (content.type !== 'uboot-env') return [];
    const { data, dataOffset } = dataOf(chip, row, chip.file.source.size);
    const variables = variablesAt(data, dataOffset(content.offset));
    return variables ? { content, variables } : [];
  });
}

function diffVariables(left: Variables, right: Variables): Difference[] {
  const valueIn = (variables: Variables, name: ByteString): string | null => {
    const value = variables.get(name);
    return value === undefined ? null : toText(value);
  };
  return [...new Set([...left.keys(), ...right.keys()])]
    .sort(compareNames)
    .filter((name) => left.get(name) !== right.get(name))
    .map((name): Difference => {
      const a = valueIn(left, name);
      const b = valueIn(right, name);
      const kind = a === null ? 'added' : b === null ? 'removed' : 'changed';
      return { ...textAndHex('path', name), kind, changes: [{ field: 'value', a, b }] };
    });
}

/** The shorter side counts as erased from its end on. */
function firstDifference(a: ByteSource, b: ByteSource): number | undefined {
  const size = Math.max(a.size, b.size);
  const padded = (bytes: ByteSource): ByteSource =>
    joinSources([bytes, fillSource(size - bytes.size, ERASED)]);
  const right = padded(b);
  for (const { offset, bytes } of piecesOf(padded(a))) {
    const other = right.read(offset, bytes.length);
    if (!sameBytes(bytes, other)) return offset + bytes.findIndex((byte, index) => byte !== other[index]);
  }
  return undefined;
}

function diffRuns(left: Run[], right: Run[]): Changes {
  const none = fillSource(0, ERASED);
  for (let index = 0; index < Math.max(left.length, right.length); index++) {
    const at = firstDifference(left[index]?.bytes ?? none, right[index]?.bytes ?? none);
    if (at !== undefined)
      return [{ field: 'content', detail: (left[index] ?? right[index]).start + at, a: null, b: null }];
  }
  return [];
}

/** Where no table gives a row's bounds, they follow from its content, and are no difference of their own. */
function diffPlaces(a: ChipRow, b: ChipRow): Changes {
  const hasBounds = a.source !== 'inferred' && b.source !== 'inferred';
  const fields = hasBounds ? (['type', 'offset', 'size'] as const) : (['type', 'offset'] as const);
  return fields
    .filter((field) => a[field] !== b[field])
    .map((field) => ({ field, a: a[field], b: b[field] }));
}

interface FileSystemSide {
  chip: SurveyedChip;
  located: Located;
}

interface VolumeSide {
  chip: SurveyedChip;
  volume: VolumeRow;
}

async function diffVolume(a: VolumeSide, b: VolumeSide, comparison: Comparison): Promise<DiffResult> {
  const left = a.volume;
  const right = b.volume;
  const changes: Changes = [];
  if (left.type !== right.type) changes.push({ field: 'type', a: left.type, b: right.type });
  if (left.holds !== right.holds) changes.push({ field: 'type', a: left.holds, b: right.holds });
  if (left.capacity !== right.capacity && ![...left.flags, ...right.flags].includes('autoresize'))
    changes.push({ field: 'size', a: left.capacity, b: right.capacity });

  const results: DiffResult[] = [];
  if (left.fileSystem && right.fileSystem) {
    const images = [await mountIn(a.chip, left.fileSystem), await mountIn(b.chip, right.fileSystem)] as const;
    results.push(comparison.compareImages(...images, left.name));
  }
  const areFileSystems = [left, right].every(isAllFileSystem);
  if (!areFileSystems && !comparison.ignoresContent) {
    const before = variablesAt(left.bytes, 0);
    const after = variablesAt(right.bytes, 0);
    const differences = before && after ? diffVariables(before, after) : [];
    if (!before || !after)
      changes.push(...diffRuns([{ start: 0, bytes: left.written }], [{ start: 0, bytes: right.written }]));
    // Bytes that are missing count as erased, but a static volume's length is part of its contents.
    if (changes.length === 0 && left.type === 'static' && left.bytes.size !== right.bytes.size)
      changes.push({ field: 'size', a: left.bytes.size, b: right.bytes.size });
    const findings = [...left.findings(), ...right.findings()].map((finding) => publishFinding(finding));
    results.push({ differences, findings });
  }
  if (changes.length > 0)
    results.unshift({ differences: [{ path: '', kind: 'changed', changes }], findings: [] });
  return joined(results);
}

/** Volumes are paired by name. Where their blocks lie, and how worn those are, is no difference. */
async function diffUbis(a: FileSystemSide, b: FileSystemSide, comparison: Comparison): Promise<DiffResult> {
  const results: DiffResult[] = [];
  for (const { chip, located } of [a, b]) {
    const findings = new Image(await mountIn(chip, located)).findings();
    results.push({ differences: [], findings: findings.filter(({ volume }) => volume === undefined) });
  }
  const left = volumesOf(a.chip.file.source, a.located);
  const right = volumesOf(b.chip.file.source, b.located);
  for (const name of new Set([...left, ...right].map((volume) => volume.name))) {
    const before = left.find((volume) => volume.name === name);
    const after = right.find((volume) => volume.name === name);
    const { differences, findings }: DiffResult =
      before && after
        ? await diffVolume({ chip: a.chip, volume: before }, { chip: b.chip, volume: after }, comparison)
        : { differences: [{ path: '', kind: before ? 'removed' : 'added', changes: [] }], findings: [] };
    results.push({
      differences: differences.map((difference) => ({ volume: name, ...difference })),
      findings: inVolume(findings, name),
    });
  }
  return joined(results);
}

async function diffFileSystems(
  a: FileSystemSide,
  b: FileSystemSide,
  place: string,
  comparison: Comparison,
): Promise<DiffResult> {
  if (isUbi(a.located)) return diffUbis(a, b, comparison);
  return comparison.compareImages(await mountIn(a.chip, a.located), await mountIn(b.chip, b.located), place);
}

async function diffPair(a: Side, b: Side, comparison: Comparison): Promise<DiffResult> {
  const results: DiffResult[] = [];
  const claimed: [Content[], Content[]] = [[], []];
  const left = a.row.contents.filter(({ located }) => located);
  const right = b.row.contents.filter(({ located }) => located);
  for (const [index, content] of left.slice(0, right.length).entries()) {
    const other = right[index];
    if (!content.located || !other.located || isUbi(content.located) !== isUbi(other.located)) continue;
    try {
      const before = { chip: a.chip, located: content.located };
      const after = { chip: b.chip, located: other.located };
      results.push(
        await diffFileSystems(before, after, `${labelOf(a.chip, a.row) ?? a.row.offset}`, comparison),
      );
      claimed[0].push(content);
      claimed[1].push(other);
    } catch (error) {
      results.push({ differences: [], findings: [failureOf(error, 'not-compared', content.offset)] });
    }
  }

  const before = environmentsOf(a);
  const after = environmentsOf(b);
  for (const [index, { content, variables }] of before.slice(0, after.length).entries()) {
    const differences = comparison.ignoresContent ? [] : diffVariables(variables, after[index].variables);
    results.push({ differences, findings: [] });
    claimed[0].push(content);
    claimed[1].push(after[index].content);
  }

  const changes = diffPlaces(a.row, b.row);
  if (!comparison.ignoresContent)
    changes.push(
      ...diffRuns(unclaimedBytes(a.chip, a.row, claimed[0]), unclaimedBytes(b.chip, b.row, claimed[1])),
    );
  // Bytes from a page beyond correction may differ, or agree, only by its damage.
  const ofPages = comparison.ignoresContent
    ? []
    : [a, b].flatMap(({ chip, row }) => checkPagesOf(chip, row).findings);
  results.push({ differences: [], findings: ofPages.filter(({ severity }) => severity !== 'note') });
  if (changes.length > 0)
    results.unshift({ differences: [{ path: '', kind: 'changed', changes }], findings: [] });
  return joined(results);
}

function joined(results: DiffResult[]): DiffResult {
  return {
    differences: results.flatMap(({ differences }) => differences),
    findings: results.flatMap(({ findings }) => findings),
  };
}

function labelled({ chip, row }: Side, { differences, findings }: DiffResult): DiffResult {
  const partition = labelOf(chip, row);
  return {
    differences: differences.map((difference) => ({ partition, ...difference })),
    findings: inPartition(findings, partition),
  };
}

function onlyIn(side: Side, kind: 'added' | 'removed'): DiffResult {
  return labelled(side, { differences: [{ path: '', kind, changes: [] }], findings: [] });
}

export async function diffChips(
  a: SurveyedChip,
  b: SurveyedChip,
  comparison: Comparison,
): Promise<DiffResult> {
  const left = a.rows.filter((row) => !isFiller(row));
  const right = b.rows.filter((row) => !isFiller(row));
  const pairs = pairRows(left, right);
  const findings = [a, b].flatMap(({ layout }) => layout.findings.map((finding) => publishFinding(finding)));
  const results: DiffResult[] = [{ differences: [], findings }];
  for (const row of left) {
    const side = { chip: a, row };
    const other = pairs.get(row);
    results.push(
      other
        ? labelled(side, await diffPair(side, { chip: b, row: other }, comparison))
        : onlyIn(side, 'removed'),
    );
  }
  const paired = new Set(pairs.values());
  for (const row of right) if (!paired.has(row)) results.push(onlyIn({ chip: b, row }, 'added'));
  return joined(results);
}
