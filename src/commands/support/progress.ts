import { type OnProgress, throttled } from '../../engine/progress.js';
import { stderr } from './terminal.js';

const QUIET_MS = 1000;
const REDRAW_MS = 100;
const WIDTH = 30;

let drawnAt = 0;

const draw: OnProgress = ({ activity, fraction }) => {
  const now = process.uptime() * 1000;
  if (now < QUIET_MS || now - drawnAt < REDRAW_MS) return;
  drawnAt = now;
  stderr.status(
    `${activity} [${'#'.repeat(Math.round(fraction * WIDTH)).padEnd(WIDTH)}] ${Math.floor(fraction * 100)}%`,
  );
};

/** Shows a bar once a second has passed. Undefined unless there is a terminal for it. */
export const onProgress: OnProgress | undefined =
  stderr.isTerminal && process.env.TERM !== 'dumb' ? throttled(draw) : undefined;
