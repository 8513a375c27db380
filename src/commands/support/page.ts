import { FlashfsError } from '../../base/errors.js';
import { createOutput } from '../../node/image/output.js';
import { type Inputs, requireSeparate } from '../../node/image/overwrite.js';
import { reportAssets } from '../../node/package-files.js';
import type { ReportData } from '../../web/pages/data.js';
import { reportPage } from '../../web/pages/page.js';

export function requireOtherFile(page: string | undefined, inputs: Inputs, json?: boolean): void {
  if (page === undefined) return;
  if (page === '-' && json)
    throw new FlashfsError('usage', '--html - and --json would both write to standard output');
  requireSeparate(page, inputs);
}

export function savePage(path: string, html: string): void {
  const output = createOutput(path);
  try {
    output.store.write(0, Buffer.from(html));
    output.commit();
  } finally {
    output.close();
  }
}

export function saveReport(path: string, data: ReportData): void {
  savePage(path, reportPage(reportAssets(), data));
}
