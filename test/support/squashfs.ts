import { join } from 'node:path';
import { PROJECT } from './cli.js';
import { imagesIn } from './judges.js';

const samples = imagesIn(join(PROJECT, 'samples/images/squashfs'));

/** The same tree, as mksquashfs packs it with xz and with no compression at all. */
export const XZ_SAMPLE = samples.find(({ name }) => name === 'mksquashfs-xz');
export const PLAIN_SAMPLE = samples.find(({ name }) => name === 'mksquashfs-uncompressed');
