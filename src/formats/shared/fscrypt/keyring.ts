// The keys that the user gave, matched with the policies of one file system.
import { FlashfsError, unlessCorrupt } from '../../../base/errors.js';
import { fromBytes } from '../../../base/names.js';
import type { Finding } from '../../../vfs/contract/finding.js';
import { type GivenKey, WRONG_KEY } from '../../../vfs/contract/format.js';
import type { Problem } from '../problem.js';
import { type Context, parseContext, whyUnsupported } from './context.js';
import { InodeKey } from './inode-key.js';
import { MasterKey } from './master-key.js';
import { encryptedTops, type StoredTree, type Top } from './stored-tree.js';
import { tryV1Key } from './v1-trial.js';

/** Enough for the directories of a path and the file at its end, many times over. */
const CACHED_KEYS = 256;
const SHOWN_KEY_NAMES = 3;

const warning = (code: string, message: string): Finding => ({ code, severity: 'warning', message });

/** In its functions, `stored` is the value of the xattr that holds the encrypted inode's context, if it has that. */
export class Keyring {
  /** What there is to say about the given keys. */
  readonly findings: Finding[] = [];
  readonly #tree: StoredTree;
  /** By the name that policies have for it. */
  readonly #masters = new Map<string, MasterKey>();
  /** The v1 descriptors whose key is only likely to be right, and those for which no key could be tested. */
  readonly #unproven = new Set<string>();
  readonly #untested = new Set<string>();
  readonly #cache = new Map<string, InodeKey>();

  constructor(tree: StoredTree, given: readonly GivenKey[] = []) {
    this.#tree = tree;
    if (given.length === 0) return;
    const keys = given.map((readings) => readings.map((secret) => new MasterKey(secret)));
    for (const master of keys.flat()) for (const name of master.names) this.#masters.set(name, master);
    const tops = encryptedTops(tree);
    this.#tryOnOtherDescriptors(keys.flat(), tops);
    this.#judge(keys, tops);
  }

  /** Undefined if the inode cannot be decrypted. */
  find(ino: number, stored: () => Uint8Array | undefined): InodeKey | undefined {
    if (this.#masters.size === 0) return undefined;
    return unlessCorrupt(() => this.#keyOf(ino, stored()));
  }

  /** Throws if the inode cannot be decrypted, and says why. */
  require(ino: number, stored: Uint8Array | undefined): InodeKey {
    const key = this.#keyOf(ino, stored);
    if (key) return key;
    throw new FlashfsError('unsupported', this.#whyLocked(parseContext(stored, this.#tree.blockSize)));
  }

  /** Whether the key is certainly the right one, as it must be for any change that rests on it. */
  isProven({ context }: InodeKey): boolean {
    return !this.#unproven.has(context.keyName);
  }

  requireProven(ino: number, stored: Uint8Array | undefined): InodeKey {
    const key = this.require(ino, stored);
    if (this.isProven(key)) return key;
    throw new FlashfsError('unsupported', 'it is encrypted, and nothing in it proves that the key is right');
  }

  /** A note for each tree that a check cannot look into. */
  lockedTrees(): Problem[] {
    return encryptedTops(this.#tree)
      .filter(({ context }) => !this.#masterFor(context))
      .map(({ ino, context }) => ({
        code: 'no-key',
        severity: 'note',
        message: `its names and content are not checked: ${this.#whyLocked(context)}`,
        ino,
      }));
  }

  #masterFor(context: Context): MasterKey | undefined {
    const master = this.#masters.get(context.keyName);
    return master && !whyUnsupported(context) && master.isLongEnoughFor(context) ? master : undefined;
  }

  #keyOf(ino: number, stored: Uint8Array | undefined): InodeKey | undefined {
    const id = `${ino} ${stored && fromBytes(stored)}`;
    const known = this.#cache.get(id);
    if (known) return known;
    const context = parseContext(stored, this.#tree.blockSize);
    const master = this.#masterFor(context);
    if (!master) return undefined;
    const key = new InodeKey(master, context, ino, this.#tree.uuid);
    if (this.#cache.size >= CACHED_KEYS) this.#cache.clear();
    this.#cache.set(id, key);
    return key;
  }

  #whyLocked(context: Context): string {
    const { keyName } = context;
    const advice = this.#untested.has(keyName)
      ? `it holds nothing that could confirm the key with the ${keyName}`
      : `needs --key with the key that has the ${keyName}`;
    return whyUnsupported(context) ?? `it is encrypted, and ${advice}`;
  }

  #tryOnOtherDescriptors(masters: MasterKey[], tops: Top[]): void {
    const unmatched = tops.filter(({ context }) => context.version === 1 && !this.#masterFor(context));
    for (const keyName of new Set(unmatched.map(({ context }) => context.keyName))) {
      const own = unmatched.filter(({ context }) => context.keyName === keyName);
      const verdicts = masters.map((master) => tryV1Key(master, this.#tree, own));
      const proven = masters[verdicts.indexOf('proven')];
      const master = proven ?? masters[verdicts.indexOf('likely')];
      if (master) this.#masters.set(keyName, master);
      else if (verdicts.includes('untested')) this.#untested.add(keyName);
      if (!master || proven) continue;
      this.#unproven.add(keyName);
      const message = `a key decrypts the names under the ${keyName}, but no file there can prove that it is right for contents too`;
      this.findings.push(warning('unproven-key', message));
    }
  }

  /** Says which keys are of no use, and why. */
  #judge(keys: MasterKey[][], tops: Top[]): void {
    if (tops.length === 0) {
      this.findings.push({ code: 'unused-key', severity: 'note', message: 'nothing here is encrypted' });
      return;
    }
    const contexts = tops.map(({ context }) => context);
    const locked = contexts.filter((context) => !this.#masterFor(context));
    const isAllLocked = locked.length === contexts.length;
    const withKey = locked.filter(({ keyName }) => this.#masters.has(keyName));
    for (const reason of new Set(withKey.flatMap((context) => whyUnsupported(context) ?? []))) {
      if (isAllLocked) throw new FlashfsError('unsupported', `the key is right, but ${reason}`);
      this.findings.push(warning('unsupported-encryption', `a directory stays locked: ${reason}`));
    }
    if (isAllLocked) {
      this.findings.push(warning(WRONG_KEY, this.#describeWrongKeys(keys.length, locked)));
      return;
    }
    // By name, as the same key may have been given twice.
    const used = new Set(contexts.map(({ keyName }) => this.#masters.get(keyName)?.names[0]));
    for (const [index, readings] of keys.entries()) {
      if (readings.some(({ names }) => used.has(names[0]))) continue;
      const message = `key ${index + 1} of ${keys.length} is a wrong key: nothing in this file system is encrypted with it`;
      this.findings.push(warning('unused-key', message));
    }
  }

  #describeWrongKeys(count: number, locked: Context[]): string {
    const names = [...new Set(locked.map(({ keyName }) => keyName))];
    const untested = names.find((name) => this.#untested.has(name));
    if (untested) return `the key is wrong, or cannot be recognized: nothing is stored under the ${untested}`;
    const others = names.length > SHOWN_KEY_NAMES ? `, or one of ${names.length - SHOWN_KEY_NAMES} more` : '';
    const wanted = names.slice(0, SHOWN_KEY_NAMES).join(', or the ') + others;
    const verdict = count === 1 ? 'wrong key' : `all ${count} keys are wrong`;
    return `${verdict}: this file system needs the key with the ${wanted}`;
  }
}
