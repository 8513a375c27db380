/** What is wrong with a UBI, or worth knowing of it. The first four keys mean what they do in any finding. */
export interface UbiFinding {
  code: string;
  severity: 'error' | 'warning' | 'note';
  message: string;
  /** From the start of the UBI, OOB bytes counted. */
  offset?: number;
  /** Set if only this volume is affected. The message names it too. */
  volumeId?: number;
  lnum?: number;
  repaired?: boolean;
  /** What to do where a repair cannot help. */
  advice?: string;
}

export type ReportUbi = (finding: UbiFinding) => void;
