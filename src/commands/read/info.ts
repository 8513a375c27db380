import { escapeControls } from '../../base/names.js';
import { formatSize, hex } from '../../base/numbers.js';
import { partitionText } from '../../engine/foreign/verdict.js';
import { visitFileSystems } from '../../engine/image.js';
import type { ImageInfo, OpenOptions } from '../../node/index.js';
import { nodePlatform } from '../../node/platform.js';
import { examples, type Subcommand } from '../support/command.js';
import { warnOf } from '../support/findings.js';
import { openOptionsOf, withReadOptions } from '../support/options.js';
import { table } from '../support/table.js';
import { stdout } from '../support/terminal.js';

function label(key: string): string {
  const words = key
    .replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`)
    .replace(/\b(oob|ecc|uuid)\b/g, (word) => word.toUpperCase());
  return words[0].toUpperCase() + words.slice(1);
}

function show(key: string, value: unknown): string {
  if (Array.isArray(value)) return value.join(', ') || 'none';
  if (typeof value === 'object' && value !== null) {
    return Object.entries(value)
      .map(([name, part]) => `${show(name, part)} ${label(name).toLowerCase()}`)
      .join(', ');
  }
  if (typeof value === 'boolean') return value ? 'yes' : 'no';
  if (typeof value !== 'number') return escapeControls(String(value));
  if (key === 'offset' && value > 0) return `${value} (${hex(value)})`;
  return /size$/i.test(key) && value >= 1024 ? `${value} (${formatSize(value)})` : String(value);
}

function describe({ format, offset, size, containers, geometry, space, mkfs, ...rest }: ImageInfo): string {
  const facts = { format, offset, size, ...(containers.length > 0 && { containers }), ...geometry, ...rest };
  const usage = (['used', 'dirty', 'free'] as const).map((part) => `${formatSize(space[part])} ${part}`);
  const rows = Object.entries(facts).map(([key, value]) => [label(key), show(key, value)]);
  rows.push(['Space', usage.join(', ')], ...(mkfs ? [['Rebuild', mkfs]] : []));
  return table(rows.map(([name, value]) => [stdout.colour.bold(name), value]));
}

export const info: Subcommand = {
  define: (program) =>
    withReadOptions(
      program
        .command('info')
        .description('show format, geometry, features, space and state')
        .argument('<image>')
        .option('--json', 'print one JSON object')
        .addHelpText('after', examples('info firmware.bin', 'info --json rootfs.jffs2')),
    ),

  async run(path: string, options: OpenOptions & { json?: boolean }): Promise<number> {
    const { results: found, partitions } = await visitFileSystems(
      nodePlatform,
      path,
      openOptionsOf(options),
      (image) => ({
        info: image.info(),
        findings: image.findings(),
      }),
    );
    const fileSystems = found.map((each) => each.info);
    if (options.json)
      stdout.json({ ...fileSystems[0], fileSystems, ...(partitions.length > 0 && { partitions }) });
    else {
      const disk = partitions.map((partition) => [stdout.colour.bold('Partition'), partitionText(partition)]);
      stdout.line([...(disk.length > 0 ? [table(disk)] : []), ...fileSystems.map(describe)].join('\n\n'));
    }
    return warnOf(found.flatMap(({ findings }) => findings));
  },
};
