// Prints the closing line from vitest's JSON report. Skipped tests and files that did not load count as failed,
// except for the tests of the corpus where that is missing: its images are not ours to ship.
import { existsSync, readFileSync } from 'node:fs';

const hasCorpus = existsSync('../shared/corpus');
const report = JSON.parse(readFileSync(process.argv[2], 'utf8'));
const tests = report.testResults.flatMap((file) => file.assertionResults);
const skipped = tests.filter(({ status }) => status !== 'passed' && status !== 'failed');
const excused = skipped.filter(({ fullName }) => !hasCorpus && fullName.includes('corpus'));
const unloaded = report.testResults.filter(
  (file) => file.status === 'failed' && file.assertionResults.length === 0,
);
for (const { fullName } of skipped) console.log(`skipped: ${fullName}`);
if (excused.length > 0) console.log(`${excused.length} tests were skipped, as there is no ../shared/corpus`);

const failed = tests.length - report.numPassedTests - excused.length + unloaded.length;
console.log(`${report.numPassedTests} passed, ${failed} failed`);
process.exitCode = failed > 0 ? 1 : 0;
