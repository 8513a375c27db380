// The thread behind `onOwnThread`. It takes one job at a time.
import { once } from 'node:events';
import { type MessagePort, parentPort } from 'node:worker_threads';
import { throttled } from '../../engine/progress.js';
import { supervise } from '../../node/process/interrupt.js';
import type { Verb } from '../call.js';
import { type Job, LONG_VERBS, type Message, type Place, packError } from './protocol.js';

async function serve({ name, args, options, callbacks }: Job, port: MessagePort): Promise<void> {
  const send = (message: Message, moved?: ArrayBuffer[]): void => port.postMessage(message, moved);
  const callBack = (place: Place) => (value: unknown) => {
    // A finished image is moved, since to receive a copy would hold the program's thread up.
    const image = value instanceof Uint8Array ? new Uint8Array(value) : undefined;
    send({ kind: 'callback', place, value: image ?? value }, image && [image.buffer]);
  };
  for (const place of callbacks) {
    if (typeof place === 'number') args[place] = callBack(place);
    else options[place] = place === 'onProgress' ? throttled(callBack(place)) : callBack(place);
  }
  supervise({
    onTemporary: (path) => send({ kind: 'temporary', path }),
    async beforeSaving() {
      send({ kind: 'may-save' });
      await once(port, 'message');
    },
  });
  try {
    const verb: Verb<unknown> = LONG_VERBS[name];
    send({ kind: 'result', result: await verb(...([...args, options] as never[])) });
  } catch (error) {
    send({ kind: 'failure', error: packError(error) });
  }
}

parentPort?.on('message', ({ job, port }) => serve(job, port));
parentPort?.postMessage('started');
