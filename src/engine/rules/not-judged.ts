import type { Finding } from '../../vfs/contract/finding.js';

export function notJudged(reason: string): Finding {
  return { code: 'rule-not-judged', severity: 'error', message: `the rule cannot be judged: ${reason}` };
}
