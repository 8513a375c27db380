import { formatSize } from '../../base/numbers.js';
import type { Simulation } from '../../engine/exports.js';
import { escapeHtml, page, swatch } from './page.js';

const CHART = { width: 1200, height: 250, left: 80, bottom: 24, top: 10 };
const PLOT = { width: CHART.width - CHART.left - 10, height: CHART.height - CHART.bottom - CHART.top };
const MOST_BARS = 550;

const xOf = (share: number): string => (CHART.left + share * PLOT.width).toFixed(1);
const yOf = (share: number): string => (CHART.top + (1 - share) * PLOT.height).toFixed(1);

function chart(
  name: string,
  marks: string,
  yLabel: (share: number) => string,
  xLabels: [string, string],
): string {
  const rules = [0, 0.5, 1].map(
    (share) =>
      `<line x1="${xOf(0)}" x2="${xOf(1)}" y1="${yOf(share)}" y2="${yOf(share)}" stroke="var(--free)"/>` +
      `<text x="${CHART.left - 8}" y="${yOf(share)}" dy="4" text-anchor="end">${yLabel(share)}</text>`,
  );
  const ends = xLabels.map(
    (label, end) =>
      `<text x="${xOf(end)}" y="${CHART.height - 4}" text-anchor="${end ? 'end' : 'start'}">${label}</text>`,
  );
  return `<svg viewBox="0 0 ${CHART.width} ${CHART.height}" role="img" aria-label="${name}">${rules.join('')}${marks}${ends.join('')}</svg>`;
}

/** Where blocks share a bar, it shows the most worn. */
function wearChart({ wear, badBlocks, erases }: Simulation): string {
  const perBar = Math.ceil(wear.length / MOST_BARS);
  const bad = new Set(badBlocks);
  const top = Math.max(2, erases.max + (erases.max % 2));
  const count = Math.ceil(wear.length / perBar);
  const bars = Array.from({ length: count }, (_, bar) => {
    const blocks = wear.slice(bar * perBar, (bar + 1) * perBar);
    const most = Math.max(...blocks);
    const isBad = blocks.some((_, index) => bad.has(bar * perBar + index));
    const share = isBad ? Math.max(most / top, 0.04) : most / top;
    const size = `width="${((PLOT.width / count) * 0.85).toFixed(2)}" height="${(share * PLOT.height).toFixed(1)}"`;
    return `<rect x="${xOf(bar / count)}" y="${yOf(share)}" ${size} fill="var(--${isBad ? 'bad' : 'live'})"><title>block ${bar * perBar}: ${most}</title></rect>`;
  });
  return chart('Erases of each block', bars.join(''), (share) => `${share * top}`, [
    'block 0',
    `block ${wear.length - 1}`,
  ]);
}

function spaceChart({ timeline, steps }: Simulation): string {
  const top = Math.max(1, ...timeline.flatMap(({ free, dirty }) => [free, dirty]));
  const line = (share: 'free' | 'dirty', style: string): string => {
    const points = timeline.map(
      (point) => `${xOf(point.step / Math.max(1, steps))},${yOf(point[share] / top)}`,
    );
    return `<polyline points="${points.join(' ')}" fill="none" stroke-width="2" ${style}/>`;
  };
  const lines =
    line('free', 'stroke="var(--live)"') + line('dirty', 'stroke="var(--dirty)" stroke-dasharray="6 3"');
  return chart('Free and dirty space over time', lines, (share) => formatSize(Math.round(share * top)), [
    'step 0',
    `step ${steps}`,
  ]);
}

/** `facts` are the figures that the command prints. */
export function simulationPage(image: string, result: Simulation, facts: string[][]): string {
  const figures = facts.map(
    ([name, value]) => `<div><dt>${escapeHtml(name)}</dt><dd>${escapeHtml(value)}</dd></div>`,
  );
  const failures = result.powerCuts.failures.map(
    ({ cutAt, problem }) => `<li>${escapeHtml(`Cut ${cutAt}: ${problem}`)}</li>`,
  );
  const body = `<p class="faint">The figures come from flashfs's own implementation of ${escapeHtml(result.format)}, and leave out any controller's work.</p>
<dl>${figures.join('')}</dl>
${failures.length > 0 ? `<h2>Failures</h2><ul>${failures.join('')}</ul>` : ''}
<h2>Wear per block</h2>
<p>${swatch('live', 'erases')}${swatch('bad', 'a bad block')}</p>
${wearChart(result)}
<h2>Space over time</h2>
<p>${swatch('live', 'free')}${swatch('dirty', 'dirty (dashed)')}</p>
${spaceChart(result)}`;
  return page(image, body);
}
