import type { Download } from '../worker/files.js';
import type { Session } from './session.js';

/** The browser has to have started the download before its URL goes. */
const MS_UNTIL_STARTED = 60_000;

export function saveAs(name: string, content: Blob): void {
  const href = URL.createObjectURL(content);
  Object.assign(document.createElement('a'), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), MS_UNTIL_STARTED);
}

/** Saves what the worker has read, and says so if that is not whole. */
export async function saveDownload(
  { tell }: Session,
  name: string,
  download: Promise<Download>,
): Promise<void> {
  try {
    const { content, findings } = await download;
    saveAs(name, content);
    const notable = findings.filter(({ severity }) => severity !== 'note');
    if (notable.length > 0) tell(`${name} was saved, but it may not be whole.`, notable);
  } catch (error) {
    tell(`${name} could not be saved: ${(error as Error).message}`);
  }
}
