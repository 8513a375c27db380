// Checks a chip, and holds each of its file systems to the rules that apply to it.
import { Image } from '../image.js';
import type { Located } from '../open/detect.js';
import type { Finding } from '../reports.js';
import { partitionOf, RuleCheck, roomInTable } from '../rules/rule-check.js';
import type { Rules } from '../rules/rules.js';
import { isUbi } from '../ubi/format.js';
import { checkChip, type PartitionCheck } from './check.js';
import { inPartition, mountIn, type SurveyedChip } from './surveyed.js';

export async function checkChipByRules(chip: SurveyedChip, rules: Rules): Promise<PartitionCheck[]> {
  const ruleCheck = new RuleCheck(rules);
  const checkFileSystem = async (located: Located): Promise<Finding[]> => {
    const mounted = await mountIn(chip, located);
    const findings = new Image(mounted).check();
    if (isUbi(located)) return findings;
    const target = { size: roomInTable(chip.layout, mounted) };
    return [...findings, ...ruleCheck.judge(mounted, partitionOf(chip.rows, located), target)];
  };
  const checks = await checkChip(chip, checkFileSystem);
  for (const { format, partition, findings } of checks) {
    if (format !== null && findings.some(({ code }) => code === 'not-checked'))
      findings.push(...inPartition(ruleCheck.passOver(format), partition));
  }
  const isPart = (chip.options.partition ?? chip.options.volume) !== undefined;
  const unused = inPartition(ruleCheck.unused(isPart), null);
  return unused.length === 0
    ? checks
    : [...checks, { partition: null, offset: 0, format: 'rules', findings: unused }];
}
