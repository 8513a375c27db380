import { type Finding, type Image, type OpenOptions, openImage } from '../../node/index.js';
import { warnOf } from './findings.js';
import { openOptionsOf } from './options.js';
import { stdout } from './terminal.js';

/** Runs `read` on the open image, then reports the damage that was met and whatever `read` adds to that. */
export async function reading(
  path: string,
  options: OpenOptions,
  read: (image: Image, findings: Finding[]) => void,
): Promise<number> {
  return readOpen(await openImage(path, openOptionsOf(options)), read);
}

/** The same, for an image that is open already. This closes it. */
export function readOpen(image: Image, read: (image: Image, findings: Finding[]) => void): number {
  const findings: Finding[] = [];
  try {
    read(image, findings);
    return warnOf([...image.findings(), ...findings]);
  } catch (error) {
    // The program at the other end of the pipe has left. Damage in what it did read is still reported.
    if (stdout.isClosed) return warnOf([...image.findings(), ...findings]);
    // Damage may be why a path is missing.
    if ((error as { code?: string }).code === 'not-found') warnOf(image.findings());
    throw error;
  } finally {
    image.close();
  }
}
