/** How the text of `dump` shows one kind of structure. */
export interface KindLegend {
  /** The few fields that tell most, in order and separated by spaces. The others appear only with `--verbose`. */
  shown: string;
  /** For each field that holds flags, their names and bits. */
  flags?: Readonly<Record<string, Readonly<Record<string, number>>>>;
}

/** By kind of structure. A kind that is not listed shows all its fields. */
export type DumpLegend = Readonly<Record<string, KindLegend>>;
