import { FlashfsError } from '../../base/errors.js';
import { jsonText } from '../../base/json.js';
import { junitReport } from './junit.js';
import { sarifLog } from './sarif.js';
import type { CheckedImage } from './verdict.js';

export type ReportFormat = 'junit' | 'sarif';

/** Findings as a document for a CI system. With `strict`, warnings fail too. */
export function checkReport(
  checks: readonly CheckedImage[],
  format: ReportFormat,
  { strict = false }: { strict?: boolean } = {},
): string {
  if (format === 'junit') return junitReport(checks, strict);
  if (format === 'sarif') return `${jsonText(sarifLog(checks, strict), '  ')}\n`;
  throw new FlashfsError('usage', "a report's format is junit or sarif");
}
