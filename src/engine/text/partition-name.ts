import { escapeControls } from '../../base/names.js';

export function partitionName(partition: string | number): string {
  return typeof partition === 'number' ? `partition ${partition}` : escapeControls(partition);
}
