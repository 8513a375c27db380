// The owners and modes that the image tools of Android 5 have built in, for the partitions /system and /data.
import { type TreeNode, walkTree } from '../../vfs/tree/tree.js';

const ID = {
  root: 0,
  system: 1000,
  radio: 1001,
  audio: 1005,
  dhcp: 1014,
  mediaRw: 1023,
  shell: 2000,
  inet: 3003,
  misc: 9998,
  app: 10_000,
};

/** The first rule whose pattern matches the path on the device applies. */
type Rule = readonly [pattern: RegExp, uid: number, gid: number, mode: number];

const FOLDER_RULES: readonly Rule[] = [
  [/^data\/dalvik-cache/, ID.root, ID.root, 0o771],
  [/^data\/local/, ID.shell, ID.shell, 0o771],
  [/^data\/misc/, ID.system, ID.misc, 0o1771],
  [/^data\/media/, ID.mediaRw, ID.mediaRw, 0o775],
  [/^data/, ID.system, ID.system, 0o771],
  [/^system\/(bin|xbin|vendor)/, ID.root, ID.shell, 0o755],
  [/^/, ID.root, ID.root, 0o755],
];

const FILE_RULES: readonly Rule[] = [
  [/^data\/app(-private)?\//, ID.system, ID.system, 0o644],
  [/^data\/media\//, ID.mediaRw, ID.mediaRw, 0o644],
  [/^data\/data\//, ID.app, ID.app, 0o644],
  [/^system\/etc\/init\.(goldfish|trout)\.rc$/, ID.root, ID.shell, 0o440],
  [/^system\/etc\/init\.(goldfish\.sh|ril|testmenu)$/, ID.root, ID.shell, 0o550],
  [/^system\/etc\/dhcpcd\/dhcpcd-run-hooks$/, ID.dhcp, ID.shell, 0o550],
  [/^system\/etc\/AudioPara4\.csv$/, ID.radio, ID.audio, 0o444],
  [/^system\/etc\/(ppp\/|rc\.)/, ID.root, ID.root, 0o555],
  [/^system\/(bin\/ping$|lib(64)?\/valgrind\/)/, ID.root, ID.root, 0o755],
  [/^system\/bin\/netcfg$/, ID.root, ID.inet, 0o2750],
  [/^system\/bin\/pppd-ril$/, ID.root, ID.radio, 0o4770],
  [/^system\/bin\/run-as$/, ID.root, ID.shell, 0o750],
  [/^system\/bin\/(uncrypt|install-recovery\.sh)$/, ID.root, ID.root, 0o750],
  [/^system\/xbin\/su$/, ID.root, ID.shell, 0o4750],
  [/^system\/xbin\/(librank|procrank|procmem|tcpdump)$/, ID.root, ID.root, 0o6755],
  [/^system\/(bin|xbin|vendor\/bin)\//, ID.root, ID.shell, 0o755],
  [/^/, ID.root, ID.root, 0o644],
];

/** `partition` is `system` or `data`. A file with several names goes by its first. */
export function applyAndroidDefaults(tree: TreeNode, partition: string): void {
  const seen = new Set<TreeNode>();
  for (const { path, node } of walkTree(tree)) {
    if (seen.has(node)) continue;
    seen.add(node);
    const rules = node.type === 'dir' ? FOLDER_RULES : FILE_RULES;
    const [, uid, gid, mode] = rules.find(([pattern]) => pattern.test(partition + path)) as Rule;
    Object.assign(node, { uid, gid, mode });
  }
}
