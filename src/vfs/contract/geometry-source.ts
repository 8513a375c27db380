// A guess stays a guess: each value of a geometry says how it is known.
import type { GeometryHints } from './options.js';

/**
 * - `given`: the user stated it.
 * - `stored`: the image records it, or the format allows nothing else.
 * - `inferred`: it follows from how the image's structures lie.
 * - `assumed`: the image does not tell, and this is the usual value. Nothing may be written that relies on it.
 */
export type GeometrySource = 'given' | 'stored' | 'inferred' | 'assumed';

export type SourcesOf<Values> = { [Name in keyof Values]: GeometrySource };

/** A source for each value of `geometry`: that in `exceptions`, or `given` if a hint named it, or else `usual`. */
export function sourcesOf<Values extends object>(
  geometry: Values,
  usual: GeometrySource,
  exceptions: Record<string, GeometrySource> = {},
  hints: GeometryHints = {},
): SourcesOf<Values> {
  const sources = Object.keys(geometry).map((name) => {
    const isGiven = hints[name as keyof GeometryHints] !== undefined;
    return [name, exceptions[name] ?? (isGiven ? 'given' : usual)];
  });
  return Object.fromEntries(sources);
}
