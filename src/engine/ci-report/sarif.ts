// SARIF 2.1.0: one run, with a result for each finding.
import { fromText } from '../../base/names.js';
import type { Finding } from '../reports.js';
import { type CheckedImage, fails, pathsOf, summaryOf, titleOf } from './verdict.js';

const SCHEMA = 'https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json';
/** A message names this many files. The result's logical locations have them all. */
const SHOWN_PATHS = 10;

/** A relative path stays one, since code scanning looks for it in the repository. */
function uriOf(path: string): string {
  const percentEncoded = (byte: string): string =>
    `%${byte.charCodeAt(0).toString(16).padStart(2, '0').toUpperCase()}`;
  const encoded = fromText(path.replace(/^(\.\/)+/, '')).replace(/[^\w./~-]/g, percentEncoded);
  return path.startsWith('/') ? `file://${encoded}` : encoded;
}

/** In a SARIF message, square brackets make a link and braces a placeholder. */
const asPlainText = (text: string): string => text.replace(/[\\[\]]/g, '\\$&').replace(/[{}]/g, '$&$&');

/** A broken rule is shown at its line, since the rules file is in the repository and the image usually is not. */
function physicalLocationOf({ image }: CheckedImage, { rule }: Finding): object {
  if (rule) return { artifactLocation: { uri: uriOf(rule.file) }, region: { startLine: rule.line } };
  return { artifactLocation: { uri: uriOf(image) } };
}

function resultOf(check: CheckedImage, finding: Finding, strict: boolean): object {
  const paths = pathsOf(finding);
  const more = paths.length > SHOWN_PATHS ? ` and ${paths.length - SHOWN_PATHS} more` : '';
  const subject = paths.length > 0 ? [paths.slice(0, SHOWN_PATHS).join(', ') + more] : [];
  const level = finding.repaired ? 'note' : finding.severity;
  const logicalLocations = [...new Set(paths)].map((path) => ({
    fullyQualifiedName: path,
    kind: 'resource',
  }));
  const { image, partition, volume, format } = check;
  return {
    ruleId: finding.code,
    level: fails(finding, strict) ? 'error' : level,
    message: { text: asPlainText([titleOf(check), ...subject, summaryOf(finding)].join(': ')) },
    locations: [{ physicalLocation: physicalLocationOf(check, finding), logicalLocations }],
    properties: { image, partition, volume, format, offset: finding.offset },
  };
}

export function sarifLog(checks: readonly CheckedImage[], strict: boolean): object {
  const codes = new Set(checks.flatMap(({ findings }) => findings.map(({ code }) => code)));
  const run = {
    tool: { driver: { name: 'flashfs', rules: [...codes].sort().map((id) => ({ id })) } },
    invocations: [{ executionSuccessful: checks.every(({ format }) => format !== null) }],
    results: checks.flatMap((check) => check.findings.map((finding) => resultOf(check, finding, strict))),
  };
  return { $schema: SCHEMA, version: '2.1.0', runs: [run] };
}
