import { imageTarget, trialsOf, usedDevice } from '../image-target.js';

const target = (name) => () => imageTarget({ devices: trialsOf(name).map((trial) => usedDevice(trial)) });

export const [yaffs1, yaffs2] = [target('yaffs1'), target('yaffs2')];
