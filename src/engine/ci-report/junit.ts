// JUnit XML: a suite for each image or part of a chip, and in it a test case for each finding.
import { escapeControls } from '../../base/names.js';
import { sum } from '../../base/numbers.js';
import type { Finding } from '../reports.js';
import { type CheckedImage, fails, pathsOf, summaryOf, titleOf } from './verdict.js';

type Outcome = 'passed' | 'failure' | 'error' | 'skipped';

interface TestCase {
  name: string;
  outcome: Outcome;
  finding?: Finding;
}

/** XML cannot hold these at all, not even as references. */
const NOT_IN_XML = /[\p{Cs}\ufffe\uffff]/gu;

function escaped(text: string): string {
  return escapeControls(text)
    .replace(NOT_IN_XML, '\ufffd')
    .replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

function attributes(values: Record<string, string | number>): string {
  return Object.entries(values)
    .map(([name, value]) => ` ${name}="${escaped(String(value))}"`)
    .join('');
}

function outcomeOf(finding: Finding, strict: boolean): Outcome {
  if (finding.code === 'unchecked') return 'error';
  if (fails(finding, strict)) return 'failure';
  return ['not-checked', 'rule-not-judged', 'rule-unused'].includes(finding.code) ? 'skipped' : 'passed';
}

function casesOf({ findings }: CheckedImage, strict: boolean): TestCase[] {
  if (findings.length === 0) return [{ name: 'fsck', outcome: 'passed' }];
  // GitLab keeps only one of the cases that share a name.
  const counts = new Map<string, number>();
  return findings.map((finding) => {
    const count = (counts.get(finding.code) ?? 0) + 1;
    counts.set(finding.code, count);
    const name = count === 1 ? finding.code : `${finding.code} (${count})`;
    return { name, outcome: outcomeOf(finding, strict), finding };
  });
}

function caseText({ name, outcome, finding }: TestCase, classname: string): string {
  const start = `    <testcase${attributes({ classname, name })}`;
  if (!finding) return `${start}/>`;
  const message = summaryOf(finding);
  const body = [`${finding.severity}: ${message}`, ...pathsOf(finding)].map(escaped).join('\n');
  const element = outcome === 'passed' ? 'system-out' : outcome;
  const about = outcome === 'passed' ? '' : attributes({ type: finding.code, message });
  return `${start}>\n      <${element}${about}>${body}</${element}>\n    </testcase>`;
}

const count = (cases: TestCase[], outcome: Outcome): number =>
  sum(cases, (each) => Number(each.outcome === outcome));

function totalsOf(cases: TestCase[]): Record<string, number> {
  return { tests: cases.length, failures: count(cases, 'failure'), errors: count(cases, 'error') };
}

export function junitReport(checks: readonly CheckedImage[], strict: boolean): string {
  const suites = checks.map((check) => ({
    name: check.format === null ? titleOf(check) : `${titleOf(check)} (${check.format})`,
    cases: casesOf(check, strict),
  }));
  const lines = suites.flatMap(({ name, cases }) => [
    `  <testsuite${attributes({ name, ...totalsOf(cases), skipped: count(cases, 'skipped') })}>`,
    ...cases.map((each) => caseText(each, name)),
    '  </testsuite>',
  ]);
  const totals = totalsOf(suites.flatMap(({ cases }) => cases));
  const start = `<testsuites${attributes({ name: 'flashfs fsck', ...totals })}>`;
  return ['<?xml version="1.0" encoding="UTF-8"?>', start, ...lines, '</testsuites>', ''].join('\n');
}
