import { fstatSync, statSync } from 'node:fs';
import { isatty } from 'node:tty';
import { Chalk, type ChalkInstance } from 'chalk';
import { jsonPieces } from '../../base/json.js';
import { escapeControls, fromTextOrHex, safeName, toBytes } from '../../base/names.js';
import { KIB } from '../../base/numbers.js';
import { STDERR, STDOUT, writeAll } from '../../node/descriptors.js';
import { errnoOf, systemError } from '../../node/system-error.js';

const BUFFERED = 64 * KIB;
const COLUMNS_OF_A_PIPE = 120;
const CLEAR_LINE = '\r\x1b[K';

/** Both streams share the terminal's last line. */
let showsStatus = false;

function clearStatus(): void {
  if (showsStatus) stderr.status('');
}

/** Spares a pipe, a file or /dev/null the loading of `node:tty`. */
function mayBeTerminal(fd: number): boolean {
  try {
    const stat = fstatSync(fd);
    return stat.isCharacterDevice() && stat.rdev !== statSync('/dev/null', { throwIfNoEntry: false })?.rdev;
  } catch {
    return false;
  }
}

/** Standard output or standard error. Writes block, so a slow reader never fills memory. */
export class Stream {
  readonly isTerminal: boolean;
  /** Whether the program that reads the pipe has left, as `head` does. */
  isClosed = false;
  hasOutput = false;
  private readonly fd: number;
  private chalk?: ChalkInstance;
  private pending: Uint8Array[] = [];
  private length = 0;
  private width?: number;

  constructor(fd: number) {
    this.fd = fd;
    this.isTerminal = mayBeTerminal(fd) && isatty(fd);
  }

  get colour(): ChalkInstance {
    const isPlain = !this.isTerminal || process.env.NO_COLOR || process.env.TERM === 'dumb';
    this.chalk ??= new Chalk({ level: isPlain ? 0 : 1 });
    return this.chalk;
  }

  /** How wide a line may be. `COLUMNS` overrides the terminal's width, as it does for ls. */
  get columns(): number {
    this.width ??=
      Number(process.env.COLUMNS) || (this.isTerminal && this.terminalColumns()) || COLUMNS_OF_A_PIPE;
    return this.width;
  }

  write(...parts: (string | Uint8Array)[]): void {
    this.hasOutput = true;
    for (const part of parts) {
      const bytes = Buffer.from(part);
      this.pending.push(bytes);
      this.length += bytes.length;
    }
    if (this.length >= BUFFERED) this.flush();
  }

  line(...parts: (string | Uint8Array)[]): void {
    this.write(...parts, '\n');
  }

  json(value: unknown): void {
    for (const piece of jsonPieces(value)) this.write(piece);
    this.line();
  }

  /** A name from an image: escaped on a terminal, and its exact bytes for a program. */
  name(text: string, hex?: string): string | Uint8Array {
    return this.isTerminal ? safeName(text, hex) : toBytes(fromTextOrHex(text, hex));
  }

  /** A line that the next output, or the next such line, replaces. */
  status(text: string): void {
    showsStatus = text !== '';
    this.send(Buffer.from(CLEAR_LINE + text));
  }

  flush(): void {
    if (this.isTerminal) clearStatus();
    const bytes = this.pending.length === 1 ? this.pending[0] : Buffer.concat(this.pending);
    this.pending = [];
    this.length = 0;
    this.send(bytes);
  }

  /** As `flush`, but a closed pipe is no error. For the end of a command, whose exit status must not be replaced. */
  flushIfOpen(): void {
    try {
      this.flush();
    } catch (error) {
      if (!this.isClosed) throw error;
    }
  }

  private terminalColumns(): number {
    return (this.fd === STDOUT ? process.stdout : process.stderr).columns;
  }

  private send(bytes: Uint8Array): void {
    try {
      writeAll(this.fd, bytes);
    } catch (error) {
      this.isClosed = errnoOf(error) === 'EPIPE';
      // There is nowhere to report that messages cannot be shown.
      if (this.fd !== STDERR) throw systemError(error, 'write standard output');
    }
  }
}

export const stdout: Stream = new Stream(STDOUT);
export const stderr: Stream = new Stream(STDERR);

let programName = 'flashfs';

/** Sets the name that messages start with. */
export function setProgramName(name: string): void {
  programName = name;
}

export const signed = (message: string): string => `${programName}: ${message}`;

/** A message for the user, after whatever output came before it. */
export function say(message: string): void {
  try {
    stdout.flushIfOpen();
  } finally {
    stderr.line(signed(message));
    stderr.flush();
  }
}

/** For a doubt about the command line or a script. `message` may hold what the user typed. */
export function warn(message: string): void {
  say(`warning: ${escapeControls(message)}`);
}
