import { expect, it } from 'vitest';
import { groupedByMessage } from '../../src/commands/support/findings.js';

it('joins warnings that differ only in their path, and leaves each error its own line', () => {
  const skipped = (path, severity) => ({
    code: 'skipped',
    severity,
    message: 'why',
    offset: null,
    paths: [path],
  });
  const findings = [
    skipped('/a', 'warning'),
    skipped('/b', 'error'),
    skipped('/c', 'warning'),
    skipped('/d', 'error'),
  ];
  expect(groupedByMessage(findings).map(({ paths }) => paths)).toEqual([['/a', '/c'], ['/b'], ['/d']]);
  expect(findings[0].paths).toEqual(['/a']);
});
