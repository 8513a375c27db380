import { imageTarget, trialsOf, usedDevice } from '../image-target.js';

export const ext = () => imageTarget({ devices: trialsOf('ext3').map((trial) => usedDevice(trial)) });
