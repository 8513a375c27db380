import { archives } from './archives.js';
import { codecs } from './codecs.js';
import { records } from './records.js';
import { texts } from './texts.js';

export const OTHER_INPUTS = { codecs, archives, records, texts };
