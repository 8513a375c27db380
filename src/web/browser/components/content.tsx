// A file's content. Nothing here is ever parsed as HTML.
import type { JSX } from 'preact';
import { useEffect, useMemo, useState } from 'preact/hooks';
import { formatSize } from '../../../base/numbers.js';
import { hexLine, hexLineCount, linesOf, pictureTypeOf, shownLine, textOf } from '../../pages/content.js';
import type { Side } from '../../worker/compare.js';
import type { Content } from '../../worker/protocol.js';
import { call, useAnswer } from '../client.js';
import { Awaited, Button, Empty } from './basics.js';
import { Findings } from './findings.js';
import { Rows } from './rows.js';

const BYTES_IN_LINE = 16;
/** A browser cannot scroll an element that is much taller. */
const MOST_LINES = 600_000;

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

export function Preview({ where, id }: Side): JSX.Element {
  const question = JSON.stringify([where.dump.id, where.place, id]);
  const answer = useAnswer(() => call('preview', where, id), [question]);
  return <Awaited answer={answer}>{(content) => <ContentView content={content} />}</Awaited>;
}
