import type { ByteString } from '../../base/names.js';
import { isUnreadableContent } from '../../engine/tar/data-runs.js';
import type { Finding, Severity } from '../../vfs/contract/finding.js';
import { errnoOf, reasonOf } from '../system-error.js';

/** Why one entry is left out of an extraction that otherwise goes on. It is an error, since the copy is not whole. */
export class Refusal extends Error {
  readonly code: string;
  readonly severity: Severity;

  constructor(code: string, reason: string, severity: Severity = 'error') {
    super(reason);
    this.code = code;
    this.severity = severity;
  }

  findingAt(path: ByteString): Finding {
    return { code: this.code, severity: this.severity, message: `skipped: ${this.message}`, paths: [path] };
  }
}

/** The ways in which a host says "not this one", as opposed to a full disk or a failing one. */
const FINDING_CODES: Readonly<Record<string, string>> = {
  ENAMETOOLONG: 'name-too-long',
  EFBIG: 'file-too-large',
  EACCES: 'entry-refused',
  EBUSY: 'entry-refused',
  EILSEQ: 'entry-refused',
  EINVAL: 'entry-refused',
  EMLINK: 'entry-refused',
  ENOSYS: 'entry-refused',
  ENOTSUP: 'entry-refused',
  EPERM: 'entry-refused',
  EXDEV: 'entry-refused',
};

/** Undefined for an error that must end the extraction. */
export function asRefusal(error: unknown): Refusal | undefined {
  if (error instanceof Refusal) return error;
  if (isUnreadableContent(error)) return new Refusal('content-unreadable', error.message);
  const code = FINDING_CODES[errnoOf(error) ?? ''];
  return code ? new Refusal(code, reasonOf(error)) : undefined;
}
