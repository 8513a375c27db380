import type { OnProgress } from '../../engine/progress.js';
import { stderr } from './terminal.js';

const QUIET_MS = 1000;
const REDRAW_MS = 100;
/** Reading an image accompanies building or extracting, whose progress tells more and is shown instead. */
const READING_YIELDS_MS = 1000;
const WIDTH = 30;

const times = { drawn: 0, otherWork: Number.NEGATIVE_INFINITY };

const draw: OnProgress = (activity, share) => {
  const now = process.uptime() * 1000;
  if (activity !== 'reading') times.otherWork = now;
  else if (now - times.otherWork < READING_YIELDS_MS) return;
  if (now < QUIET_MS || now - times.drawn < REDRAW_MS) return;
  times.drawn = now;
  const done = Math.max(0, Math.min(1, share));
  stderr.status(
    `${activity} [${'#'.repeat(Math.round(done * WIDTH)).padEnd(WIDTH)}] ${Math.floor(done * 100)}%`,
  );
};

/** Shows a bar once a second has passed. Undefined unless there is a terminal for it. */
export const onProgress: OnProgress | undefined =
  stderr.isTerminal && process.env.TERM !== 'dumb' ? draw : undefined;
