import { escapeControls, safeName } from '../../base/names.js';
import { hex, plural } from '../../base/numbers.js';
import { partitionName } from '../../engine/text/partition-name.js';
import type { Finding } from '../../node/index.js';
import { hasUnverifiedEcc } from '../../vfs/contract/unverified-ecc.js';
import { EXIT } from './command.js';
import { type Stream, say, stderr } from './terminal.js';

const SHOWN_PATHS = 5;
const SHOWN_RANGES = 5;
const SHOWN_FINDINGS = 10;
/** Notes that the user needs even where the command succeeds. */
const SHOWN_NOTES = ['other-file-systems', 'fs-config-unused'];

function shorten(items: string[], shown: number): string {
  return [
    ...items.slice(0, shown),
    ...(items.length > shown ? [`and ${items.length - shown} more`] : []),
  ].join(', ');
}

/** Such as `ubi: volume rootfs: `, or nothing outside a report on a whole chip. */
export function placePrefix({ partition, volume }: Pick<Finding, 'partition' | 'volume'>): string {
  const ofPartition = partition === undefined || partition === null ? '' : `${partitionName(partition)}: `;
  return volume === undefined ? ofPartition : `${ofPartition}volume ${escapeControls(volume)}: `;
}

export function describeFinding(finding: Finding, { colour }: Stream): string {
  const { severity, code, message, offset, paths, pathsHex, ranges = [], repaired } = finding;
  const paint = repaired
    ? colour.green
    : { error: colour.red, warning: colour.yellow, note: colour.dim }[severity];
  const names = shorten(
    paths.map((path, index) => safeName(path, pathsHex?.[index])),
    SHOWN_PATHS,
  );
  const bytes = shorten(
    ranges.map(({ start, end }) => `${start}-${end - 1}`),
    SHOWN_RANGES,
  );
  const subject = placePrefix(finding) + (names && `${names}${bytes && ` (bytes ${bytes})`}: `);
  const place = offset === null ? '' : ` at ${hex(offset)}`;
  return `${paint(repaired ? 'repaired' : severity)}: ${subject}${message} ${colour.dim(`[${code}${place}]`)}`;
}

/** Joins the findings that differ only in their paths, such as one for each device that was skipped. */
export function groupedByMessage(findings: Finding[]): Finding[] {
  const groups = new Map<unknown, Finding>();
  for (const finding of findings) {
    const { paths, pathsHex, ...rest } = finding;
    // An error is a file that the user does not get, so each keeps its line.
    const canJoin = finding.severity !== 'error' && paths.length > 0 && !pathsHex;
    const key = canJoin ? JSON.stringify(rest) : finding;
    const group = groups.get(key);
    if (group) group.paths.push(...paths);
    else groups.set(key, { ...finding, paths: [...paths] });
  }
  return [...groups.values()];
}

export const isDamage = ({ severity, repaired }: Finding): boolean => severity === 'error' && !repaired;

/** Tells of errors and warnings on standard error, and returns the exit status that they call for. */
export function warnOf(findings: Finding[]): number {
  const errors = findings.filter(isDamage);
  const warnings = findings.filter(({ severity }) => severity === 'warning');
  // An unverified ECC may be the cause of every error, so it must not be among those left out.
  const causes = warnings.filter((warning) => hasUnverifiedEcc([warning]));
  const notable = [...new Set([...causes, ...errors, ...warnings])];
  for (const note of findings.filter(({ code }) => SHOWN_NOTES.includes(code)))
    say(describeFinding(note, stderr));
  for (const finding of notable.slice(0, SHOWN_FINDINGS)) say(describeFinding(finding, stderr));
  if (notable.length > SHOWN_FINDINGS) say(`and ${plural(notable.length - SHOWN_FINDINGS, 'more finding')}`);
  if (errors.length === 0) return EXIT.done;
  if (errors.some(({ code }) => code !== 'incomplete-version' && code !== 'no-key'))
    say("warning: the image is damaged, so the output may be incomplete; 'flashfs fsck' tells more");
  return EXIT.damaged;
}
