// The options that only some formats take when they are opened or edited. Each plugin declares its own in
// `Format.mountOptions`, and the engine and the commands work from those declarations.
import { FlashfsError } from '../../base/errors.js';
import type { Format } from '../../vfs/contract/format.js';
import { flagOf, type OptionSpec, type OptionValues } from '../../vfs/contract/options.js';
import { requireValidValues } from '../options.js';
import { FORMATS } from '../registry.js';
import type { Input } from './image-file.js';

/** When a mount option takes effect. One of the kind `image` names a device, which every stage needs. */
export type Stage = NonNullable<OptionSpec['stage']> | 'device';

/** Those of every format, each once; with stages given, only those that take effect then. */
export function mountOptions(...stages: Stage[]): OptionSpec[] {
  const all = FORMATS.flatMap((format) => format.mountOptions ?? []);
  const distinct = [...new Map(all.map((spec) => [spec.name, spec])).values()];
  return distinct.filter(({ stage = 'device' }) => stages.length === 0 || stages.includes(stage as Stage));
}

/** The values that `options` gives for these stages. */
export function settingsIn(options: object, ...stages: Stage[]): OptionValues {
  const given = mountOptions(...stages).map(({ name }) => [name, (options as OptionValues)[name]]);
  return Object.fromEntries(given.filter(([, value]) => value !== undefined));
}

/** By option, the further images that `options` names, such as an external journal. */
export function devicesIn(options: object): Record<string, Input> {
  return settingsIn(options, 'device') as Record<string, Input>;
}

/** An option that the format cannot honour is an error, never ignored. `around` is the UBI that it lies in. */
export function requireMountOptions(options: { replay?: boolean }, format: Format, around?: Format): void {
  const own = [...(format.mountOptions ?? []), ...(around?.mountOptions ?? [])];
  const foreign = Object.keys(settingsIn(options)).find((name) => !own.some((spec) => spec.name === name));
  if (foreign) throw new FlashfsError('usage', `${flagOf(foreign)} does not apply to ${format.name}`);
  requireValidValues(options, own);
  const [ofReplay] = Object.keys(settingsIn(options, 'replay'));
  if (ofReplay && options.replay === false)
    throw new FlashfsError('usage', `${flagOf(ofReplay)} and --no-replay exclude each other`);
}
