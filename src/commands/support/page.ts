import { FlashfsError } from '../../base/errors.js';
import { createOutput, landsIn } from '../../host/image/output.js';

export function requireOtherFile(page: string | undefined, image: string, json?: boolean): void {
  if (page === '-' && json)
    throw new FlashfsError('usage', '--html - and --json would both write to standard output');
  if (page !== undefined && page !== '-' && landsIn(page, image))
    throw new FlashfsError('usage', 'the page would replace the image; give --html another file');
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
