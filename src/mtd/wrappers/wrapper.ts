import type { Range } from '../../base/numbers.js';
import type { Sink } from '../../codecs/compression/stream.js';
import type { ByteSource } from '../store/source.js';
import type { Scratch, Store } from '../store/store.js';

/** A container around a whole image, such as gzip. */
export interface Wrapper {
  /** Whether the source starts as this container does. It reads only a few bytes. */
  recognize(source: ByteSource): boolean;
  /** Undefined if a closer look shows that the file as a whole is not such a container. */
  open(source: ByteSource, context: WrapperContext): Promise<OpenWrapper | undefined>;
}

/** One file's container. */
export interface OpenWrapper {
  /** As `info` lists it. */
  readonly name: string;
  /** The bytes inside. */
  readonly contents: ByteSource;
  /** The build options that give a new image this container. */
  readonly buildOptions?: Readonly<Record<string, boolean>>;
  /** What the file holds beside the contents, and a save would lose; such as `its 3 other members`. */
  readonly extras?: string;
  /** The bytes that follow compressed data in its file. In an initramfs, they are the next archive. */
  readonly trailing?: ByteSource;
  /** What is wrong with the container itself, or worth knowing of it. */
  readonly findings?: readonly WrapperFinding[];
  readonly missing?: Missing;
  /** Each byte of the contents lies where it does in the container, give or take a word. */
  readonly keepsOffsets?: boolean;
  /**
   * Packs new contents into an empty store. Outside the `changed` spans, they are the old contents. The `unused`
   * spans may be left out.
   * Without this, or with `extras`, an edit needs an output of its own, and says what it wrote there.
   */
  writeBack?(
    contents: ByteSource,
    changed: readonly Range[],
    into: Store,
    unused?: readonly Range[],
  ): void | Promise<void>;
}

export interface WrapperFinding {
  code: string;
  severity: 'error' | 'warning' | 'note';
  message: string;
}

/** Spans of the contents that the container does not hold, and that read as blank. */
export interface Missing {
  spans: readonly Range[];
  /** For messages: the container, as in `the console log`, and what to do if a file lies in those spans. */
  holder: string;
  advice: string;
  /** The container leaves out unused space on purpose, so a gap is damage only if something is known to lie there. */
  skipsUnused?: boolean;
}

export interface WrapperContext {
  /** The file's name, for messages. */
  name: string;
  scratch: Scratch;
  gzip: GzipCodec;
  /** Opens tar and cpio archives, whose readers lie above this layer. */
  archive?: Wrapper;
  /** Whether these bytes are wanted as they are, whatever they hold. */
  stopsAt?(source: ByteSource): boolean;
  /** The size of the outermost file, which bounds how much may be unpacked. */
  fileSize: number;
  /** Whether some format finds a file system anywhere in these bytes. */
  holdsFileSystem(source: ByteSource): boolean;
}

export interface GzipCodec {
  /** Decodes the bare deflate stream at the start, and returns where it ends. Throws `corrupt` with zlib's reason. */
  inflate(source: ByteSource, sink: Sink): Promise<number>;
  /** Writes a gzip file into an empty store. */
  pack(source: ByteSource, into: Store): Promise<void>;
}
