import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { fromTextOrHex } from '../../../base/names.js';
import { plural } from '../../../base/numbers.js';
import { describeChange, subjectOf } from '../../../engine/text/differences.js';
import type { OptionValues } from '../../../vfs/contract/options.js';
import type { LocatedDifference, Side } from '../../worker/compare.js';
import type { Dump } from '../../worker/protocol.js';
import { call, useAnswer } from '../client.js';
import { Awaited, Badge, Button, Empty, FileButton } from '../components/basics.js';
import { Preview } from '../components/content.js';
import { Findings } from '../components/findings.js';
import { Rows } from '../components/rows.js';
import { SideBySide } from '../components/side-by-side.js';
import type { Session } from '../session.js';

/** From the first to the second. */
interface Pair {
  dumps: Dump[];
  titles: string[];
}

/** In place of an index into `Overview.places`. */
const WHOLE_DUMP = -1;

const TONES = { added: 'good', removed: 'error', changed: 'warning' };

/** Undefined unless that side has a regular file there. */
async function fileIn(dump: Dump, side: number, difference: LocatedDifference): Promise<Side | undefined> {
  const origin = difference.origins?.[side];
  const lacksIt = difference.kind === (side === 0 ? 'added' : 'removed');
  if (!origin || lacksIt) return undefined;
  const { places } = await call('overview', dump);
  const place = places.findIndex(
    ({ offset, volume }) => offset === origin.offset && volume === origin.volume,
  );
  if (place < 0) return undefined;
  const where = { dump, place };
  const path = fromTextOrHex(difference.path, difference.pathHex);
  const { type } = await call('stat', where, path);
  return type === 'file' ? { where, id: { path } } : undefined;
}

function Contents({ dumps, titles, difference }: Pair & { difference: LocatedDifference }): JSX.Element {
  const answer = useAnswer(
    () => Promise.all(dumps.map((dump, side) => fileIn(dump, side, difference))),
    [difference],
  );
  return (
    <Awaited answer={answer}>
      {([a, b]) => {
        if (a && b) return <SideBySide a={a} b={b} titles={titles} />;
        const only = a ?? b;
        return only && difference.kind !== 'changed' && <Preview {...only} />;
      }}
    </Awaited>
  );
}

function OneDifference({ difference, ...pair }: Pair & { difference: LocatedDifference }): JSX.Element {
  const { kind, changes } = difference;
  const hasOtherContent =
    kind !== 'changed' || changes.some(({ field }) => field === 'content' || field === 'size');
  return (
    <>
      <h2>{subjectOf(difference)}</h2>
      {kind !== 'changed' && <p>It is only in {pair.titles[kind === 'added' ? 1 : 0]}.</p>}
      {changes.length > 0 && (
        <ul class="plain">
          {changes.map((change, index) => (
            <li key={index}>{describeChange(change)}</li>
          ))}
        </ul>
      )}
      {hasOtherContent && <Contents {...pair} difference={difference} />}
    </>
  );
}

function Differences({ selector, ...pair }: Pair & { selector?: OptionValues }): JSX.Element {
  const [a, b] = pair.dumps;
  const answer = useAnswer(() => call('differences', a, b, selector), []);
  const [chosen, setChosen] = useState(0);
  return (
    <Awaited answer={answer}>
      {({ differences, findings }) => (
        <>
          {findings.some(({ severity }) => severity === 'error') && (
            <p class="notice error">A side is damaged, so the comparison may be wrong.</p>
          )}
          <Findings findings={findings.filter(({ severity }) => severity !== 'note')} />
          {differences.length === 0 ? (
            <Empty>They have the same names, contents and metadata.</Empty>
          ) : (
            <div class="split">
              <section class="card">
                <h2>{plural(differences.length, 'difference')}</h2>
                <Rows
                  label="Differences"
                  count={differences.length}
                  chosen={chosen}
                  onChoose={setChosen}
                  row={(index) => (
                    <>
                      <span class="name">{subjectOf(differences[index])}</span>
                      <Badge tone={TONES[differences[index].kind]}>{differences[index].kind}</Badge>
                    </>
                  )}
                />
              </section>
              <section class="card">
                <OneDifference {...pair} difference={differences[chosen]} />
              </section>
            </div>
          )}
        </>
      )}
    </Awaited>
  );
}

interface Props {
  session: Session;
  /** The dump to compare with, which may be the original of the open one. */
  other?: Dump;
  onFile(file: File): void;
  onOriginal(): void;
}

export function CompareView({ session, other, onFile, onOriginal }: Props): JSX.Element {
  const { dump, original, steps, overview } = session;
  const { places } = overview;
  const [scope, setScope] = useState(WHOLE_DUMP);
  const pair: Pair | undefined =
    other === original
      ? { dumps: [original, dump], titles: ['the original', 'the changed image'] }
      : other && { dumps: [dump, other], titles: [dump.name, other.name] };
  return (
    <div class="stack fills">
      <div class="heading">
        <h1>{pair ? `From ${pair.titles.join(' to ')}` : `Compare ${dump.name} with another image`}</h1>
        <div class="actions">
          {places.length > 1 && (
            <select
              aria-label="What to compare"
              value={scope}
              onChange={(event) => setScope(Number(event.currentTarget.value))}
            >
              <option value={WHOLE_DUMP}>The whole dump</option>
              {places.map(({ title }, index) => (
                <option key={index} value={index}>
                  Only {title}
                </option>
              ))}
            </select>
          )}
          <FileButton isPrimary={!pair} onFiles={([file]) => onFile(file)}>
            Choose the other image
          </FileButton>
          {steps.length > 0 && <Button onClick={onOriginal}>Compare with the original</Button>}
        </div>
      </div>
      {pair ? (
        <Differences
          key={[scope, ...pair.dumps.map(({ id }) => id)].join()}
          {...pair}
          selector={places[scope]?.selector}
        />
      ) : (
        <Empty>Choose or drop a second image. Whole chips are compared partition by partition.</Empty>
      )}
    </div>
  );
}
