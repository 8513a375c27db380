// Two contents side by side. Nothing here is ever parsed as HTML.
import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { shownChange, shownLine } from '../../pages/content.js';
import type { Side } from '../../worker/compare.js';
import type { LinePair } from '../../worker/protocol.js';
import { call, useAnswer } from '../client.js';
import { Awaited } from './basics.js';
import { Findings } from './findings.js';
import { Rows } from './rows.js';

/** A comparison opens at its first change, with this many lines below that. */
const CONTEXT_LINES = 5;
/** A changed line that is longer may not fit its half, so it is shown in full below. */
const SHORT_LINE = 30;
/** So many characters stay before a change, or there would be no room for the ellipsis. */
const LEAST_CONTEXT = 3;

type Line = LinePair['left'];

/** The style sheet shortens what comes before and after the change, so that the change stays in sight. */
function MarkedLine({ text, other }: { text: string; other: string }): JSX.Element {
  const { before, changed, after } = shownChange(text, other);
  return (
    <>
      <span class="before" style={{ minWidth: `${Math.min(before.length, LEAST_CONTEXT)}ch` }}>
        <bdi dir="ltr">{before}</bdi>
      </span>
      <mark>{changed}</mark>
      <span class="after">{after}</span>
    </>
  );
}

function Half({ line, other, mark }: { line: Line; other: Line; mark?: 'removed' | 'added' }): JSX.Element {
  const sign = mark && { removed: '−', added: '+' }[mark];
  return (
    <span class={`half ${line ? (mark ?? '') : 'absent'}`}>
      <span class="number">
        {line?.number} {(line && sign) ?? ' '}
      </span>
      {line && mark && other ? (
        <MarkedLine text={line.text} other={other.text} />
      ) : (
        <span class="after">{line && shownLine(line.text)}</span>
      )}
    </span>
  );
}

function Halves({ pair, isText }: { pair: LinePair; isText: boolean }): JSX.Element {
  const { left, right, isChanged } = pair;
  // A line of hex has each byte twice, so its change is not one stretch that could be marked.
  return (
    <>
      <Half line={left} other={isText ? right : undefined} mark={isChanged ? 'removed' : undefined} />
      <Half line={right} other={isText ? left : undefined} mark={isChanged ? 'added' : undefined} />
    </>
  );
}

function Pairs({ pairs, isText }: { pairs: LinePair[]; isText: boolean }): JSX.Element {
  const [chosen, setChosen] = useState(() => pairs.findIndex(({ isChanged }) => isChanged));
  const pair = pairs[chosen];
  const isLong =
    pair?.isChanged && [pair.left, pair.right].some((line) => line && line.text.length > SHORT_LINE);
  return (
    <>
      <Rows
        isCode
        label="Side by side"
        count={pairs.length}
        chosen={chosen}
        rowsBelowChosen={CONTEXT_LINES}
        onChoose={setChosen}
        row={(index) => <Halves pair={pairs[index]} isText={isText} />}
      />
      {isLong && (
        <section class="in-full" aria-label="The chosen line in full">
          <Halves pair={pair} isText={isText} />
        </section>
      )}
    </>
  );
}

export function SideBySide({ a, b, titles }: { a: Side; b: Side; titles: string[] }): JSX.Element {
  const question = JSON.stringify([a, b].map(({ where, id }) => [where.dump.id, where.place, id]));
  const answer = useAnswer(() => call('sideBySide', a, b), [question]);
  return (
    <Awaited answer={answer}>
      {({ pairs, isText, isWhole, isSame, findings }) => (
        <>
          <Findings findings={findings} />
          {isSame && <p class="faint">The bytes are the same.</p>}
          {!isText && !isSame && (
            <p class="faint">This is not text, so only the bytes that differ are shown.</p>
          )}
          {isText && !isSame && !pairs.some(({ isChanged }) => isChanged) && isWhole && (
            <p class="faint">They differ only in the line break at the end.</p>
          )}
          {!isWhole && <p class="notice">These files are long, so only their start is compared.</p>}
          <div class="halves">
            {titles.map((title, side) => (
              <h3 key={side}>{title}</h3>
            ))}
          </div>
          <Pairs key={question} pairs={pairs} isText={isText} />
        </>
      )}
    </Awaited>
  );
}
