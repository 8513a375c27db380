import type { PutOptions } from '../../node/index.js';
import type { Change } from '../support/changing.js';
import { withFileOptions } from '../support/options.js';

export const put: Change = {
  name: 'put',
  description: 'copy a file, a folder or standard input into the image',
  examples: ['put dump.bin passwd /etc/passwd', 'put dump.bin overlay/. /'],
  creates: true,
  declare: (command) =>
    withFileOptions(command)
      .argument('<source>', 'a file or folder on the host, or - for standard input')
      .argument('<path>', 'in the image')
      .option('--xattrs', "copy the source's xattrs too"),
  source: (source: string) => source,
  apply: (image, source: string, path: string, options: PutOptions) => image.put(source, path, options),
};
