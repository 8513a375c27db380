import { type ByteString, printable } from '../../base/names.js';
import { checkVolume } from '../../vfs/contract/capabilities.js';
import type { Volume } from '../../vfs/contract/volume.js';
import { joinPath, ROOT_PATH } from '../../vfs/posix/path.js';
import { factsOf, type Model, type ModelNode } from './model.js';

/** Why the inode cannot be this node of the model, if it cannot. */
function mismatch(
  volume: Volume,
  ino: number,
  node: ModelNode,
  allowsStaleData: boolean,
): string | undefined {
  const stat = volume.stat(ino);
  const target = stat.type === 'symlink' ? volume.readLink(ino) : undefined;
  const facts = new Map(factsOf({ ...stat, target }, volume.xattrs(ino)));
  for (const name of new Set([...facts.keys(), ...node.facts.keys()])) {
    // Formats differ in when a directory's time reaches the flash.
    if (name === 'mtime' && stat.type === 'dir') continue;
    if (!node.facts.possible(name).includes(facts.get(name)))
      return `has a ${printable(name as ByteString)} that it should not`;
  }
  if (stat.type !== 'file' || stat.encrypted) return undefined;
  const { content } = node;
  if (!content.allowsSize(stat.size)) return 'has an unexpected size';
  if (allowsStaleData && !content.isSettled) return undefined;
  return content.allows(volume.read(ino), stat.size) ? undefined : 'has unexpected content';
}

/** The first way in which the volume is damaged, has lost what was synced, or has what never was. */
export function firstViolation(volume: Volume, model: Model, allowsStaleData: boolean): string | undefined {
  const damage = checkVolume(volume).find(({ severity }) => severity === 'error');
  if (damage) return `fsck finds ${damage.code}: ${damage.message}`;
  const reached = new Set<ModelNode>();
  // A name may have meant several nodes since the last sync, and the inode must pass for one of them.
  const pending = [{ path: ROOT_PATH, ino: volume.root, candidates: [model.root] }];
  for (const { path, ino, candidates } of pending) {
    const mismatches = candidates.map((node) => mismatch(volume, ino, node, allowsStaleData));
    const fitting = candidates.filter((_, index) => mismatches[index] === undefined);
    if (fitting.length === 0) return `${printable(path)} ${mismatches.at(-1) ?? 'should not exist'}`;
    for (const node of fitting) reached.add(node);
    if (volume.stat(ino).type !== 'dir') continue;
    const found = new Map(volume.list(ino).map((entry) => [entry.name, entry.ino]));
    for (const name of new Set([...found.keys(), ...fitting.flatMap(({ entries }) => [...entries.keys()])])) {
      const child = found.get(name);
      const possible = fitting.flatMap(({ entries }) => entries.possible(name));
      if (child !== undefined)
        pending.push({
          path: joinPath(path, name),
          ino: child,
          candidates: possible.filter((node) => node !== undefined),
        });
      else if (!possible.includes(undefined)) return `${printable(joinPath(path, name))} is lost`;
    }
  }
  return model.alwaysNamed().every((node) => reached.has(node))
    ? undefined
    : 'a file that was being renamed has lost every name';
}
