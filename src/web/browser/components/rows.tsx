// Long lists. Only the rows in sight exist, so a hundred thousand scroll as smoothly as ten.
import type { ComponentChildren, JSX } from 'preact';
import { useId, useLayoutEffect, useRef, useState } from 'preact/hooks';

const ROW_HEIGHT = { list: 30, code: 20 };
/** Rows beyond each edge, so that fast scrolling shows no gap. */
const SPARE_ROWS = 12;

interface Props {
  label: string;
  count: number;
  row(index: number): ComponentChildren;
  /** Lines of text, in place of entries. */
  isCode?: boolean;
  /** -1 for none. */
  chosen?: number;
  /** So many are kept in sight too. */
  rowsBelowChosen?: number;
  onChoose?(index: number, byMouse: boolean): void;
  /** Gets the keys that do not move the choice. */
  onKey?(event: KeyboardEvent): void;
  /** Makes it a tree. */
  treeStateOf?(index: number): { level: number; isExpanded?: boolean };
}

export function Rows({
  label,
  count,
  row,
  isCode,
  chosen = -1,
  rowsBelowChosen = 0,
  onChoose,
  onKey,
  treeStateOf,
}: Props): JSX.Element {
  const height = isCode ? ROW_HEIGHT.code : ROW_HEIGHT.list;
  const id = useId();
  const box = useRef<HTMLDivElement>(null);
  const [top, setTop] = useState(0);
  // No list is taller than the screen.
  const rowsInSight = Math.ceil(Math.max(innerHeight, screen.height) / height);
  const first = Math.max(0, Math.min(Math.floor(top / height), count - 1) - SPARE_ROWS);
  const end = Math.min(count, first + rowsInSight + 2 * SPARE_ROWS);

  useLayoutEffect(() => {
    const element = box.current;
    if (!element || chosen < 0) return;
    const lowest = (chosen + 1 + rowsBelowChosen) * height - element.clientHeight;
    element.scrollTop = Math.min(chosen * height, Math.max(lowest, element.scrollTop));
    setTop(element.scrollTop);
  }, [chosen]);

  const onKeyDown = (event: KeyboardEvent): void => {
    const page = Math.floor((box.current?.clientHeight ?? 0) / height);
    const step = { ArrowUp: -1, ArrowDown: 1, PageUp: -page, PageDown: page, Home: -count, End: count }[
      event.key
    ];
    if (step === undefined || !onChoose || count === 0) {
      onKey?.(event);
      return;
    }
    event.preventDefault();
    onChoose(Math.max(0, Math.min(count - 1, chosen + step)), false);
  };

  const attributesOf = (index: number): object => {
    if (!onChoose) return {};
    const state = treeStateOf?.(index);
    return {
      id: `${id}-${index}`,
      role: state ? 'treeitem' : 'option',
      'aria-selected': index === chosen,
      'aria-level': state?.level,
      'aria-expanded': state?.isExpanded,
      onClick: () => onChoose(index, true),
    };
  };
  const listRole = treeStateOf ? 'tree' : 'listbox';
  const boxAttributes = {
    role: onChoose ? listRole : 'region',
    tabIndex: 0,
    'aria-label': label,
    'aria-activedescendant': chosen >= first && chosen < end ? `${id}-${chosen}` : undefined,
    onKeyDown,
  } as object;
  const rows = Array.from({ length: end - first }, (_, position) => first + position);
  return (
    <div
      ref={box}
      class={`rows${isCode ? ' code' : ''}`}
      onScroll={(event) => setTop(event.currentTarget.scrollTop)}
      {...boxAttributes}
    >
      <div style={{ height: `${count * height}px`, paddingTop: `${first * height}px` }}>
        {rows.map((index) => (
          <div key={index} class="row" style={{ height: `${height}px` }} {...attributesOf(index)}>
            {row(index)}
          </div>
        ))}
      </div>
    </div>
  );
}
