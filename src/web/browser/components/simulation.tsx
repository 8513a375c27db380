// The report of `simulate --html`.
import type { ComponentChildren, JSX } from 'preact';
import { formatSize } from '../../../base/numbers.js';
import type { Simulation } from '../../../engine/exports.js';
import type { SimulationData } from '../../pages/data.js';
import { Facts, Legend } from './basics.js';

const MOST_BARS = 550;

// In percent of the plot, which stretches to any width while its labels keep their size.
const xOf = (share: number): number => 100 * share;
const yOf = (share: number): number => 100 * (1 - share);

interface ChartProps {
  name: string;
  yLabel(share: number): string;
  xLabels: string[];
  children: ComponentChildren;
}

function Chart({ name, yLabel, xLabels, children }: ChartProps): JSX.Element {
  return (
    <svg class="chart" role="img" aria-label={name}>
      {[0, 0.5, 1].map((share) => (
        <g key={share}>
          <line x2="100%" y1={`${yOf(share)}%`} y2={`${yOf(share)}%`} stroke="var(--free)" />
          <text x="-8" y={`${yOf(share)}%`} dy="4" text-anchor="end">
            {yLabel(share)}
          </text>
        </g>
      ))}
      <svg viewBox="0 0 100 100" preserveAspectRatio="none" overflow="visible" role="presentation">
        {children}
      </svg>
      {xLabels.map((label, end) => (
        <text key={end} x={`${xOf(end)}%`} y="100%" dy="20" text-anchor={end ? 'end' : 'start'}>
          {label}
        </text>
      ))}
    </svg>
  );
}

/** Where blocks share a bar, it shows the most worn. */
function WearChart({ wear, badBlocks, erases }: Simulation): JSX.Element {
  const perBar = Math.ceil(wear.length / MOST_BARS);
  const bad = new Set(badBlocks);
  const top = Math.max(2, erases.max + (erases.max % 2));
  const count = Math.ceil(wear.length / perBar);
  const bars = Array.from({ length: count }, (_, bar) => {
    const blocks = wear.slice(bar * perBar, (bar + 1) * perBar);
    const most = Math.max(...blocks);
    const isBad = blocks.some((_, index) => bad.has(bar * perBar + index));
    const share = isBad ? Math.max(most / top, 0.04) : most / top;
    return (
      <rect
        key={bar}
        x={xOf(bar / count)}
        y={yOf(share)}
        width={xOf(0.85 / count)}
        height={yOf(0) - yOf(share)}
        fill={`var(--${isBad ? 'bad' : 'live'})`}
      >
        <title>{`block ${bar * perBar}: ${most}`}</title>
      </rect>
    );
  });
  return (
    <Chart
      name="Erases of each block"
      yLabel={(share) => `${share * top}`}
      xLabels={['block 0', `block ${wear.length - 1}`]}
    >
      {bars}
    </Chart>
  );
}

function SpaceChart({ timeline, steps }: Simulation): JSX.Element {
  const top = Math.max(1, ...timeline.flatMap(({ free, dirty }) => [free, dirty]));
  const pointsOf = (share: 'free' | 'dirty'): string =>
    timeline.map((point) => `${xOf(point.step / Math.max(1, steps))},${yOf(point[share] / top)}`).join(' ');
  return (
    <Chart
      name="Free and dirty space over time"
      yLabel={(share) => formatSize(Math.round(share * top))}
      xLabels={['step 0', `step ${steps}`]}
    >
      <polyline points={pointsOf('free')} stroke="var(--live)" />
      <polyline points={pointsOf('dirty')} stroke="var(--dirty)" stroke-dasharray="6 3" />
    </Chart>
  );
}

export function SimulationReport({ result, facts }: SimulationData): JSX.Element {
  const { failures } = result.powerCuts;
  return (
    <div class="stack">
      <section class="card">
        <Facts rows={facts} />
        <p class="faint">
          The figures come from flashfs's own implementation of {result.format}, and leave out any
          controller's work.
        </p>
      </section>
      {failures.length > 0 && (
        <section class="card">
          <h2>Failures</h2>
          {failures.map(({ cutAt, problem }) => (
            <p key={cutAt}>
              Cut {cutAt}: {problem}
            </p>
          ))}
        </section>
      )}
      <section class="card">
        <h2>Wear per block</h2>
        <Legend
          entries={[
            ['live', 'erases'],
            ['bad', 'a bad block'],
          ]}
        />
        <WearChart {...result} />
      </section>
      <section class="card">
        <h2>Space over time</h2>
        <Legend
          entries={[
            ['live', 'free'],
            ['dirty', 'dirty (dashed)'],
          ]}
        />
        <SpaceChart {...result} />
      </section>
    </div>
  );
}
