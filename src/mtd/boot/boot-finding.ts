/** A finding about one of U-Boot's structures. It has the shape of a file system's, so the engine reports both alike. */
export interface BootFinding {
  code: string;
  severity: 'error' | 'warning' | 'note';
  message: string;
  /** From the start of the source that was searched. */
  offset: number;
}
