// Small parts that the views and the reports share.
import type { ComponentChildren, JSX } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { Answer } from '../client.js';

type WithChildren<Props = object> = Props & { children: ComponentChildren };

export function Facts({ rows, isCompact }: { rows: string[][]; isCompact?: boolean }): JSX.Element {
  return (
    <dl class={`facts${isCompact ? ' compact' : ''}`}>
      {rows.map(([name, value]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

/** `entries` are pairs of a colour's name in the style sheet and its meaning. */
export function Legend({ entries }: { entries: string[][] }): JSX.Element {
  return (
    <p class="legend">
      {entries.map(([colour, meaning]) => (
        <span key={meaning}>
          <i style={{ background: `var(--${colour})` }} />
          {meaning}
        </span>
      ))}
    </p>
  );
}

export function Badge({ tone, children }: WithChildren<{ tone: string }>): JSX.Element {
  return <span class={`badge ${tone}`}>{children}</span>;
}

export function Empty({ children }: WithChildren): JSX.Element {
  return <p class="empty">{children}</p>;
}

export function Button(
  props: WithChildren<{ onClick(): void; isPrimary?: boolean; isLink?: boolean; disabled?: boolean }>,
): JSX.Element {
  const { onClick, isPrimary, isLink, disabled, children } = props;
  return (
    <button
      type="button"
      class={isLink ? 'link' : `button${isPrimary ? ' primary' : ''}`}
      disabled={disabled}
      onClick={() => onClick()}
    >
      {children}
    </button>
  );
}

export function FileButton(
  props: WithChildren<{ onFiles(files: File[]): void; multiple?: boolean; isPrimary?: boolean }>,
): JSX.Element {
  const { onFiles, multiple, isPrimary, children } = props;
  const take = (input: HTMLInputElement): void => {
    const files = [...(input.files ?? [])];
    // Otherwise choosing the same file again would not count as a change.
    input.value = '';
    if (files.length > 0) onFiles(files);
  };
  return (
    <label class={`button${isPrimary ? ' primary' : ''}`}>
      {children}
      <input type="file" class="unseen" multiple={multiple} onChange={(event) => take(event.currentTarget)} />
    </label>
  );
}

/** The worker's answer, or else that it is awaited or has failed. */
export function Awaited<T>({
  answer,
  children,
}: {
  answer: Answer<T>;
  children(value: T): ComponentChildren;
}): ComponentChildren {
  if (answer.problem !== undefined)
    return (
      <p class="notice error" role="alert">
        {answer.problem}{' '}
        <Button isLink onClick={answer.retry}>
          Try again
        </Button>
      </p>
    );
  return answer.value === undefined ? <p class="empty waiting">Reading…</p> : children(answer.value);
}

interface DialogProps {
  title: string;
  /** Without it, the dialog only informs. */
  action?: string;
  onSubmit?(data: FormData): void | Promise<void>;
  /** `isWorking` says that `onSubmit` has not finished. */
  onClose(isWorking: boolean): void;
}

/** A modal form. */
export function Dialog({
  title,
  action,
  onSubmit,
  onClose,
  children,
}: WithChildren<DialogProps>): JSX.Element {
  const dialog = useRef<HTMLDialogElement>(null);
  const [isWorking, setIsWorking] = useState(false);
  useLayoutEffect(() => dialog.current?.showModal(), []);
  return (
    <dialog ref={dialog} aria-label={title} onClose={() => onClose(isWorking)}>
      <form
        onSubmit={async (event) => {
          event.preventDefault();
          if (isWorking) return;
          setIsWorking(true);
          await onSubmit?.(new FormData(event.currentTarget));
          setIsWorking(false);
        }}
      >
        <h2>{title}</h2>
        {children}
        <div class="actions end">
          <Button onClick={() => dialog.current?.close()}>{action ? 'Cancel' : 'Close'}</Button>
          {action && (
            <button type="submit" class="button primary">
              {isWorking ? 'Working…' : action}
            </button>
          )}
        </div>
      </form>
    </dialog>
  );
}
