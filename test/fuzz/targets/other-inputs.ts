import { archives } from './archives.js';
import { boot } from './boot.js';
import { codecs } from './codecs.js';
import { containers } from './containers.js';
import { rescue, survey } from './dumps.js';
import { nandLayouts } from './nand-layouts.js';
import { oobLayout } from './oob-layout.js';
import { packed } from './packed.js';
import { records } from './records.js';
import { sumtool } from './sumtool.js';
import { tables } from './tables.js';
import { texts } from './texts.js';
import { ubiLayer } from './ubi-layer.js';

export const OTHER_INPUTS = {
  codecs,
  archives,
  containers,
  packed,
  boot,
  records,
  tables,
  texts,
  'nand-layouts': nandLayouts,
  'oob-layout': oobLayout,
  rescue,
  survey,
  sumtool,
  'ubi-layer': ubiLayer,
};
