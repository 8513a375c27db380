// Compares the usage in the quota files with what the inodes add up to.
import { NO_BYTES } from '../../../base/bytes.js';
import { plural } from '../../../base/numbers.js';
import { readQuota, requireLoadableQuota, type Usage } from '../../../vfs/posix/quota.js';
import { attempt } from '../../shared/problem.js';
import type { Filesystem } from '../structures/filesystem.js';
import { countQuotas, recountQuotas, requireBoundedQuotaWork } from '../write/quotas.js';
import type { AuditState } from './state.js';

export const QUOTA_MISMATCH = 'quota-mismatch';
const NOUNS = ['user', 'group', 'project'];

const describe = ({ bytes, inodes }: Usage = { bytes: 0, inodes: 0 }): string =>
  `${plural(bytes, 'byte')} and ${plural(inodes, 'inode')}`;

/** A message for each file whose usage is wrong. Throws if one is malformed. */
function wrongQuotas(fs: Filesystem): string[] {
  requireBoundedQuotaWork(fs, 1);
  return countQuotas(fs).flatMap(({ kind, content = NO_BYTES, usage }) => {
    requireLoadableQuota(content, kind);
    const stored = readQuota(content);
    const ids = [...new Set([...stored.keys(), ...usage.keys()])];
    const wrong = ids.filter((id) => describe(stored.get(id)) !== describe(usage.get(id)));
    if (wrong.length === 0) return [];
    const [id] = wrong;
    const charge = `${describe(stored.get(id))} in place of ${describe(usage.get(id))}`;
    const others = wrong.length > 1 ? `, and is wrong for ${wrong.length - 1} more` : '';
    return `the quota file charges ${NOUNS[kind]} ${id} with ${charge}${others}`;
  });
}

export function auditQuotas(audit: AuditState): void {
  if (!audit.isThorough || audit.isUncertain) return;
  const code = QUOTA_MISMATCH;
  const messages = attempt(audit.remark, { code }, () => wrongQuotas(audit.fs)) ?? [];
  for (const message of messages) audit.faults.push({ code, message, mend: recountQuotas });
}
