import type { OptionSpec } from '../../../vfs/contract/options.js';
import { JOURNAL_MODE, MOUNT_OPTION } from '../layout.js';
import type { Superblock } from './superblock.js';

export type JournalMode = keyof typeof JOURNAL_MODE;
export const JOURNAL_MODES: readonly JournalMode[] = Object.keys(JOURNAL_MODE) as JournalMode[];

/** The mode that the superblock asks for, if any. Linux's own default is `ordered`. */
export function storedMode({ mountOptions }: Superblock): JournalMode | undefined {
  return JOURNAL_MODES.find((mode) => JOURNAL_MODE[mode] === (mountOptions & MOUNT_OPTION.journalMode));
}

export const JOURNAL_MODE_OPTION: OptionSpec = {
  name: 'journalMode',
  kind: 'text',
  help: 'how file data is journalled',
  choices: JOURNAL_MODES,
};
