// Runs the shell steps of the CI jobs in docs/ci.md. The test of the package covers the step that installs it.
import { chmodSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { BIN, run, scratch } from '../support/cli.js';
import { examplesIn } from '../support/manual.js';

const [github, gitlab] = examplesIn('docs/ci.md', 'yaml');
const [rules] = examplesIn('docs/ci.md', 'text');

it.each([
  ['GitHub Actions', github, /sarif_file: (.*)/, '"ruleId": "rule-forbid"'],
  ['GitLab', gitlab, /junit: (.*)/, '<failure type="rule-forbid"'],
])('the job for %s passes, and fails on a forbidden file', (_, job, uploaded, failure) => {
  const at = scratch();
  mkdirSync(at('rootfs/etc'), { recursive: true });
  writeFileSync(at('rootfs/etc/hostname'), 'camera\n');
  chmodSync(at('rootfs/etc/hostname'), 0o644);
  for (const folder of ['rootfs', 'rootfs/etc']) chmodSync(at(folder), 0o755);
  writeFileSync(at('rules.txt'), rules);
  const steps = Array.from(job.matchAll(/- (?:run: )?(flashfs .*)/g), ([, step]) => step);
  const script = [`flashfs() { '${process.execPath}' '${BIN}' "$@"; }`, ...steps].join('\n');
  const runJob = () => run('sh', ['-ec', script], { cwd: at() });
  const report = () => readFileSync(at(uploaded.exec(job)[1]), 'utf8');

  expect(runJob()).toMatchObject({ status: 0, stderr: expect.stringContaining('clean') });
  expect(report()).not.toContain(failure);
  writeFileSync(at('rootfs/etc/key.pem'), '');
  expect(runJob().status).toBe(4);
  expect(report()).toContain(failure);
});
