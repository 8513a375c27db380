import { imageTarget, trialsOf, usedDevice } from '../image-target.js';

export const jffs2 = () => imageTarget({ devices: trialsOf('jffs2').map((trial) => usedDevice(trial)) });
