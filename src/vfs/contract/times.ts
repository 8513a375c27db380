// A time has two fields, as in the drivers: whole seconds since 1970, and the nanoseconds that follow that second.
// Half a second before 1970 is thus -1 and 500,000,000. Formats that store only seconds ignore the second field.

export const TIME_NAMES = ['atime', 'mtime', 'ctime'] as const;
export type TimeName = (typeof TIME_NAMES)[number];
export const NANOSECONDS_FIELD = { atime: 'atimeNsec', mtime: 'mtimeNsec', ctime: 'ctimeNsec' } as const;

export const NANOSECONDS_PER_SECOND = 1e9;

/** Nanoseconds that are absent are 0. So whoever sets a time without them clears the old ones. */
export interface Times {
  atime: number;
  mtime: number;
  ctime: number;
  atimeNsec?: number;
  mtimeNsec?: number;
  ctimeNsec?: number;
}

/** The same moment for all three times. */
export function allTimesAt(seconds: number, nanoseconds = 0): Required<Times> {
  return {
    atime: seconds,
    mtime: seconds,
    ctime: seconds,
    atimeNsec: nanoseconds,
    mtimeNsec: nanoseconds,
    ctimeNsec: nanoseconds,
  };
}

/** Only the times of an inode, with all their fields. */
export function timesOf(times: Times): Required<Times> {
  const { atime, mtime, ctime, atimeNsec = 0, mtimeNsec = 0, ctimeNsec = 0 } = times;
  return { atime, mtime, ctime, atimeNsec, mtimeNsec, ctimeNsec };
}

/** Both fields of each named time that `times` has, as a change to an inode. */
export function timesIn(times: Partial<Times>, names: readonly TimeName[] = TIME_NAMES): Partial<Times> {
  const found: Partial<Times> = {};
  for (const name of names) {
    if (times[name] === undefined) continue;
    found[name] = times[name];
    found[NANOSECONDS_FIELD[name]] = times[NANOSECONDS_FIELD[name]] ?? 0;
  }
  return found;
}

/** Adds the nanoseconds that an image stores. A whole second or more is no fraction, and is left out. */
export function addNanoseconds(times: Times, stored: (name: TimeName) => number): void {
  for (const name of TIME_NAMES) {
    const nanoseconds = stored(name);
    if (nanoseconds > 0 && nanoseconds < NANOSECONDS_PER_SECOND) times[NANOSECONDS_FIELD[name]] = nanoseconds;
  }
}

/** Lets no time be later than the start of the second `latest`. */
export function clampTimes(times: Times, latest: number): void {
  for (const name of TIME_NAMES) {
    if (times[name] < latest) continue;
    times[name] = latest;
    times[NANOSECONDS_FIELD[name]] = 0;
  }
}
