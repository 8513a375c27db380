// A file's content, and two contents side by side. Nothing here is ever parsed as HTML.
import type { JSX } from 'preact';
import { useEffect, useMemo, useState } from 'preact/hooks';
import { formatSize } from '../../../base/numbers.js';
import { hexLine, hexLineCount, linesOf, pictureTypeOf, shownLine, textOf } from '../../pages/content.js';
import type { Side } from '../../worker/compare.js';
import type { Content, LinePair } from '../../worker/protocol.js';
import { call, useAnswer } from '../client.js';
import { Awaited, Button, Empty } from './basics.js';
import { Findings } from './findings.js';
import { Rows } from './rows.js';

const BYTES_IN_LINE = 16;
/** A browser cannot scroll an element that is much taller. */
const MOST_LINES = 600_000;
/** A comparison opens at its first change, with this many lines below that. */
const CONTEXT_LINES = 5;

function Picture({ bytes, type }: { bytes: Uint8Array; type: string }): JSX.Element {
  const [isBroken, setIsBroken] = useState(false);
  const url = useMemo(() => URL.createObjectURL(new Blob([bytes.slice()], { type })), [bytes]);
  useEffect(() => () => URL.revokeObjectURL(url), [url]);
  if (isBroken) return <Empty>It starts like a picture, but the browser cannot draw it.</Empty>;
  return <img class="picture" src={url} alt="The file" onError={() => setIsBroken(true)} />;
}

export function ContentView({ content }: { content: Content }): JSX.Element {
  const { bytes, isWhole, findings } = content;
  const [showsHex, setShowsHex] = useState(false);
  const pictureType = pictureTypeOf(bytes);
  const lines = useMemo(() => {
    const text = textOf(content);
    return text === undefined ? undefined : linesOf(text.replaceAll('\r\n', '\n'));
  }, [content]);
  const kind = pictureType ? 'picture' : lines && 'text';

  const body = (): JSX.Element => {
    if (bytes.length === 0) return <Empty>The file is empty.</Empty>;
    if (pictureType && !showsHex) return <Picture bytes={bytes} type={pictureType} />;
    if (!lines || showsHex)
      return (
        <Rows
          isCode
          label="Content"
          count={hexLineCount(bytes.length, BYTES_IN_LINE)}
          row={(line) => hexLine(bytes, line, BYTES_IN_LINE)}
        />
      );
    return (
      <Rows
        isCode
        label="Content"
        count={Math.min(lines.length, MOST_LINES)}
        row={(line) => (
          <>
            <span class="number">{line + 1}</span>
            <span>{shownLine(lines[line])}</span>
          </>
        )}
      />
    );
  };
  return (
    <>
      <Findings findings={findings} />
      <div class="heading">
        <h3>Content</h3>
        {kind && bytes.length > 0 && (
          <Button isLink onClick={() => setShowsHex(!showsHex)}>
            {showsHex ? `Show as ${kind}` : 'Show in hex'}
          </Button>
        )}
      </div>
      {body()}
      {!isWhole && (
        <p class="faint">Only the first {formatSize(bytes.length)} are shown. A download has all of it.</p>
      )}
      {lines && lines.length > MOST_LINES && (
        <p class="faint">Only the first {MOST_LINES} lines are shown.</p>
      )}
    </>
  );
}

function Half({ line, mark }: { line: LinePair['left']; mark?: 'removed' | 'added' }): JSX.Element {
  const sign = mark && { removed: '−', added: '+' }[mark];
  return (
    <span class={`half ${line ? (mark ?? '') : 'absent'}`} title={line && mark && shownLine(line.text)}>
      <span class="number">
        {line?.number} {(line && sign) ?? ' '}
      </span>
      {line && shownLine(line.text)}
    </span>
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
            {titles.map((title) => (
              <h3 key={title}>{title}</h3>
            ))}
          </div>
          <Rows
            key={question}
            isCode
            label="Side by side"
            count={pairs.length}
            chosen={Math.min(pairs.length - 1, pairs.findIndex(({ isChanged }) => isChanged) + CONTEXT_LINES)}
            row={(index) => (
              <>
                <Half line={pairs[index].left} mark={pairs[index].isChanged ? 'removed' : undefined} />
                <Half line={pairs[index].right} mark={pairs[index].isChanged ? 'added' : undefined} />
              </>
            )}
          />
        </>
      )}
    </Awaited>
  );
}
