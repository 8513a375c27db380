// For docs/fsck.md.
import { readFileSync } from 'node:fs';
import { flipped } from '../../support/images.js';

/** Lies in the first data node of /var/log/readings.txt. */
const DAMAGED_BYTE = 1300;

export default {
  'worn.jffs2': ({ at, sh, need }) => {
    sh(`flashfs mkfs -t jffs2 --owner 0:0 --size 1M ${need('rootfs')} worn.jffs2`);
    return flipped(readFileSync(at('worn.jffs2')), DAMAGED_BYTE);
  },
};
