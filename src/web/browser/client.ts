// The page's side of the worker. The engine cannot be interrupted, so cancelling ends the worker and starts another.
import { useEffect, useState } from 'preact/hooks';
import type { Methods } from '../worker/main.js';
import type { Reply } from '../worker/protocol.js';

export type Result<Name extends keyof Methods> = Awaited<ReturnType<Methods[Name]>>;

/** What the worker is busy with. `fraction` is absent until it has reported any. */
export interface Activity {
  activity: string;
  fraction?: number;
}

export const CANCELLED = 'Cancelled.';

const waiting = new Map<number, { resolve(value: unknown): void; reject(error: Error): void }>();
let scriptUrl = '';
let worker: Worker | undefined;
let lastId = 0;
let onActivity: (activity?: Activity) => void = () => undefined;

export function setWorkerScript(script: string): void {
  scriptUrl = URL.createObjectURL(new Blob([script], { type: 'text/javascript' }));
}

function receive({ data }: MessageEvent<Reply>): void {
  if ('activity' in data) {
    onActivity(data);
    return;
  }
  const caller = waiting.get(data.id);
  waiting.delete(data.id);
  if ('problem' in data) caller?.reject(new Error(data.problem));
  else caller?.resolve(data.value);
  if (waiting.size === 0) onActivity(undefined);
}

export function cancel(reason: string = CANCELLED): void {
  if (waiting.size === 0) return;
  worker?.terminate();
  worker = undefined;
  for (const { reject } of waiting.values()) reject(new Error(reason));
  waiting.clear();
  onActivity(undefined);
}

export function call<Name extends keyof Methods>(
  method: Name,
  ...args: Parameters<Methods[Name]>
): Promise<Result<Name>> {
  worker ??= Object.assign(new Worker(scriptUrl), {
    onmessage: receive,
    onerror: () => cancel('The engine has stopped. The browser may be out of memory, or too old.'),
  });
  if (waiting.size === 0) onActivity({ activity: 'working' });
  const id = ++lastId;
  worker.postMessage({ id, method, args });
  return new Promise((resolve, reject) => waiting.set(id, { resolve: resolve as () => void, reject }));
}

/** For the one component that shows it. */
export function useActivity(): Activity | undefined {
  const [activity, setActivity] = useState<Activity>();
  onActivity = setActivity;
  return activity;
}

export interface Answer<T> {
  value?: T;
  problem?: string;
  retry(): void;
}

/** Asks again whenever one of `inputs` changes. An answer to an earlier question is never shown. */
export function useAnswer<T>(ask: () => Promise<T>, inputs: unknown[]): Answer<T> {
  const [attempt, setAttempt] = useState(0);
  const [state, setState] = useState<{ question: unknown[]; value?: T; problem?: string }>();
  const question = [...inputs, attempt];
  useEffect(() => {
    let isWanted = true;
    ask().then(
      (value) => isWanted && setState({ question, value }),
      (error: Error) => isWanted && setState({ question, problem: error.message }),
    );
    return () => {
      isWanted = false;
    };
  }, question);
  const isCurrent = state?.question.every((input, index) => input === question[index]);
  return { ...(isCurrent && state), retry: () => setAttempt(attempt + 1) };
}
