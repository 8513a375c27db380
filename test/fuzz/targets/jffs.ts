import { imageTarget, trialsOf, usedDevice } from '../image-target.js';

export const jffs = () => imageTarget({ devices: trialsOf('jffs').map((trial) => usedDevice(trial)) });
