import { fromText } from '../../base/names.js';

/** The xattr that holds an inode's label. */
export const SELINUX = fromText('security.selinux');
