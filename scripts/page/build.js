// Bundles src/web/ into the script and style of the reports, and into the browser page, dist/flashfs.html.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { build } from 'rolldown';
import { browserPage } from '../../dist/web/pages/page.js';
import { sampleChip } from './sample.js';

const STYLES = ['base', 'layout', 'components'];
const IN_THE_PAGE = ['@noble/ciphers', '@noble/hashes', 'crc-32', 'diff', 'pako', 'zstddec'];

/** The packages' licences ask that their text goes with every copy. */
function licencesOf(packages) {
  const texts = packages.map((name) => `${name}\n\n${readFileSync(`node_modules/${name}/LICENSE`, 'utf8')}`);
  return `/*\n${texts.join('\n\n').replaceAll('\r', '').replaceAll('*/', '* /')}*/\n`;
}

async function bundle(input, packages) {
  const { output } = await build({
    input,
    platform: 'browser',
    logLevel: 'warn',
    write: false,
    output: { format: 'iife', codeSplitting: false, minify: true, comments: false },
  });
  return output[0].code + licencesOf(packages);
}

const [report, script, worker, sample] = await Promise.all([
  bundle('src/web/browser/report.tsx', ['preact']),
  bundle('src/web/browser/app.tsx', ['preact']),
  bundle('dist/web/worker/main.js', IN_THE_PAGE),
  sampleChip(),
]);
const style = STYLES.map((name) => readFileSync(`src/web/browser/style/${name}.css`, 'utf8')).join('');
const { version } = JSON.parse(readFileSync('package.json', 'utf8'));

mkdirSync('dist/web-bundle', { recursive: true });
writeFileSync('dist/web-bundle/report.js', report);
writeFileSync('dist/web-bundle/report.css', style);
const data = { version, worker, sample: gzipSync(sample).toString('base64') };
writeFileSync('dist/flashfs.html', browserPage({ script, style }, data));
