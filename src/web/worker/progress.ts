import { type OnProgress, throttled } from '../../engine/progress.js';
import type { Reply } from './protocol.js';

declare const postMessage: (reply: Reply) => void;

export const reply = (message: Reply): void => postMessage(message);

export const onProgress: OnProgress = throttled(reply);
