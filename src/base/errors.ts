export type ErrorCode =
  | 'usage'
  | 'unrecognized'
  | 'unsupported'
  | 'corrupt'
  | 'io'
  | 'busy'
  | 'no-space'
  | 'limit'
  | 'not-found'
  | 'exists'
  | 'not-directory'
  | 'is-directory'
  | 'not-empty'
  | 'loop'
  | 'invalid';

/** A failure that the user can act on. The message is one line: what went wrong, where, and what to do. */
export class FlashfsError extends Error {
  override readonly name: string = 'FlashfsError';
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is FlashfsError {
  return error instanceof FlashfsError && codes.includes(error.code);
}

export const corrupt = (message: string): FlashfsError => new FlashfsError('corrupt', message);

/** What `work` returns, or undefined if damage in the image stops it. */
export function unlessCorrupt<T>(work: () => T, onDamage?: (message: string) => void): T | undefined {
  try {
    return work();
  } catch (error) {
    if (!hasCode(error, 'corrupt')) throw error;
    onDamage?.(error.message);
    return undefined;
  }
}
