// Holds the file systems of one image to a team's rules.

import { hasCode } from '../../base/errors.js';
import { type ByteString, escapeControls, printable } from '../../base/names.js';
import type * as vfs from '../../vfs/contract/finding.js';
import type { Target } from '../../vfs/contract/target.js';
import type { Volume } from '../../vfs/contract/volume.js';
import { allRows, type ChipLayout, type ChipRow } from '../chip/layout.js';
import { surveyChip } from '../chip/survey.js';
import type { Located } from '../open/detect.js';
import type { MountedImage } from '../open/mounted-image.js';
import { type Finding, publishFinding } from '../reports.js';
import { Files, judgeFiles, judgeForbid, judgeRequire } from './file-rules.js';
import { notJudged } from './not-judged.js';
import type { Rule, RuleSource, Rules, Section } from './rules.js';
import { judgeCompressors, judgeFreeSpace } from './volume-rules.js';

/** The names and numbers that a heading may call a partition by. */
type PartitionNames = readonly (string | number | null | undefined)[];

function rowOf(rows: ChipRow[], { offset }: Located): ChipRow | undefined {
  return rows.find(({ contents }) => contents.some(({ located }) => located?.offset === offset));
}

export function partitionOf(rows: ChipRow[], located: Located): PartitionNames {
  const row = rowOf(rows, located);
  return [row?.name, row?.number];
}

/**
 * The room that a table gives to a read-only file system, which ends with its data and does not know its partition.
 * There is none to tell if it shares the partition, as in OpenWrt's `firmware`, or if the size counts OOB bytes.
 */
export function roomInTable(layout: ChipLayout, { volume, located }: MountedImage): number | undefined {
  if (volume.edit || located.volume || layout.pages) return undefined;
  const row = rowOf(allRows(layout), located);
  if (!row || row.source === 'inferred') return undefined;
  const isAlone = row.contents.length === 1 && row.offset === located.offset;
  return isAlone ? row.size : undefined;
}

function publish(finding: vfs.Finding, rule: RuleSource): Finding {
  const message = `${finding.message} (${escapeControls(rule.file)}:${rule.line})`;
  return { ...publishFinding({ ...finding, message }), rule };
}

function isFor({ place }: Section, partition: PartitionNames, volume?: Located['volume']): boolean {
  if (!place) return true;
  const names = [
    ...(place.kind === 'volume' ? [] : partition),
    // A bare number is a partition's, since each UBI has a volume 0.
    ...(place.kind === 'partition' ? [] : [volume?.name]),
    ...(place.kind === 'volume' ? [volume?.id] : []),
  ];
  return names.some((name) => name !== undefined && name !== null && String(name) === place.name);
}

/** It remembers what has applied to anything, so that no rule passes only because it was never tried. */
export class RuleCheck {
  private readonly sections: readonly Section[];
  private readonly applied = new Set<Section>();
  private readonly usedExceptions = new Map<Rule, Set<ByteString>>();

  constructor({ sections }: Rules) {
    this.sections = sections;
  }

  judge({ volume, located }: MountedImage, partition: PartitionNames, target?: Target): Finding[] {
    let files: Files | undefined;
    const listFiles = (): Files => {
      files ??= new Files(volume);
      return files;
    };
    return this.rulesFor(partition, located.volume).flatMap((rule) => {
      try {
        return this.findingsOf(rule, volume, listFiles, target).map((each) => publish(each, rule.source));
      } catch (error) {
        if (!hasCode(error, 'corrupt', 'unsupported', 'limit')) throw error;
        return publish(notJudged(error.message), rule.source);
      }
    });
  }

  /** For something in a chip that flashfs names but does not read. It may well be a file system. */
  passOver(type: string): Finding[] {
    return this.sections
      .filter((section) => !section.place)
      .map(({ rules }) =>
        publish({ ...notJudged(`flashfs does not read ${type}`), severity: 'warning' }, rules[0].source),
      );
  }

  /** What has applied to nothing. `isPart` says that the user chose a part of the image, and so left the rest out. */
  unused(isPart: boolean): Finding[] {
    return this.sections.flatMap((section) => {
      if (this.applied.has(section)) return section.rules.flatMap((rule) => this.unusedExceptions(rule));
      const { place, source } = section;
      const where = place
        ? ` in a ${place.kind ?? 'partition or volume'} '${escapeControls(place.name)}'`
        : '';
      const message = `these rules apply to nothing, as no file system${where} was checked`;
      const severity = isPart && this.applied.size > 0 ? 'warning' : 'error';
      return publish({ code: 'rule-unused', severity, message }, source);
    });
  }

  private rulesFor(partition: PartitionNames, volume: Located['volume']): Rule[] {
    const sections = this.sections.filter((section) => isFor(section, partition, volume));
    for (const section of sections) this.applied.add(section);
    return sections.flatMap(({ rules }) => rules);
  }

  private findingsOf(rule: Rule, volume: Volume, files: () => Files, target?: Target): vfs.Finding[] {
    switch (rule.kind) {
      case 'min-free':
        return judgeFreeSpace(volume, rule, target);
      case 'compressors':
        return judgeCompressors(volume, rule.names);
      case 'require':
        return rule.patterns.flatMap((pattern) => judgeRequire(files(), pattern));
      case 'forbid':
        return rule.patterns.flatMap((pattern) => judgeForbid(files(), pattern));
      default: {
        const used = this.usedExceptions.get(rule) ?? new Set();
        this.usedExceptions.set(rule, used);
        return judgeFiles(files(), rule, (exception) => used.add(exception));
      }
    }
  }

  private unusedExceptions(rule: Rule): Finding[] {
    const exceptions = 'except' in rule ? rule.except : [];
    return exceptions
      .filter((pattern) => !this.usedExceptions.get(rule)?.has(pattern))
      .map((pattern) => {
        const message = `the exception '${printable(pattern)}' matches no file`;
        return publish({ code: 'rule-unused', severity: 'warning', message }, rule.source);
      });
  }
}

/** For one file system that was opened by itself. */
export function judgeImage(mounted: MountedImage, rules: Rules, target?: Target): Finding[] {
  const { file, located, volume, openOptions = {} } = mounted;
  const hasHeadings = rules.sections.some(({ place }) => place);
  const layout = hasHeadings || !volume.edit ? surveyChip(file, openOptions) : undefined;
  const rows = layout ? allRows(layout) : [];
  const size = target?.size ?? (layout && roomInTable(layout, mounted));
  const partition = [openOptions.partition, ...partitionOf(rows, located)];
  const isPart = (openOptions.partition ?? openOptions.volume) !== undefined;
  const check = new RuleCheck(rules);
  return [...check.judge(mounted, partition, { ...target, size }), ...check.unused(isPart)];
}
