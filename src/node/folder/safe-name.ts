import type { ByteString } from '../../base/names.js';
import { isValidName } from '../../vfs/posix/path.js';

/** Separators, drive and stream marks, wildcards, and the endings that Windows drops. */
const WINDOWS_SYNTAX = /[\\:*?"<>|]|[. ]$/;
/** These open a device in any folder and with any extension. Superscript digits count too. */
const WINDOWS_DEVICE =
  /^(?:con|prn|aux|nul|conin\$|conout\$|(?:com|lpt)(?:\d|\xc2[\xb2\xb3\xb9])) *(?:\.|$)/i;

/** Whether the host takes `name` as exactly one entry of the folder that it is joined to. */
export function isSafeName(name: ByteString, platform: NodeJS.Platform = process.platform): boolean {
  if (!isValidName(name)) return false;
  return platform !== 'win32' || !(WINDOWS_SYNTAX.test(name) || WINDOWS_DEVICE.test(name));
}
