import { imageTarget, trialsOf, usedDevice } from '../image-target.js';

export const f2fs = () => imageTarget({ devices: trialsOf('f2fs').map((trial) => usedDevice(trial)) });
