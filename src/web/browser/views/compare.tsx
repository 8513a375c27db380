import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { fromTextOrHex } from '../../../base/names.js';
import { plural } from '../../../base/numbers.js';
import type { Difference } from '../../../engine/exports.js';
import { describeChange, subjectOf } from '../../../engine/text/differences.js';
import type { Side } from '../../worker/compare.js';
import type { Dump } from '../../worker/protocol.js';
import { call, useAnswer } from '../client.js';
import { Awaited, Badge, Button, Empty, FileButton } from '../components/basics.js';
import { SideBySide } from '../components/content.js';
import { Findings } from '../components/findings.js';
import { Rows } from '../components/rows.js';
import { placeNamed, type Session } from '../session.js';

/** From the first to the second. */
interface Pair {
  dumps: Dump[];
  titles: string[];
}

const TONES = { added: 'good', removed: 'error', changed: 'warning' };

function Contents({ dumps, titles, difference }: Pair & { difference: Difference }): JSX.Element {
  const path = fromTextOrHex(difference.path, difference.pathHex);
  const sideIn = async (dump: Dump): Promise<Side> => {
    const place = placeNamed(await call('overview', dump), difference);
    return { where: { dump, place }, id: { path } };
  };
  const answer = useAnswer(() => Promise.all(dumps.map(sideIn)), [difference]);
  return <Awaited answer={answer}>{([a, b]) => <SideBySide a={a} b={b} titles={titles} />}</Awaited>;
}

function OneDifference({ difference, ...pair }: Pair & { difference: Difference }): JSX.Element {
  const { kind, path, changes } = difference;
  const hasOtherContent =
    path.startsWith('/') && changes.some(({ field }) => field === 'content' || field === 'size');
  return (
    <>
      <h2>{subjectOf(difference)}</h2>
      {kind !== 'changed' && <p>It is only in {pair.titles[kind === 'added' ? 1 : 0]}.</p>}
      <ul class="plain">
        {changes.map((change, index) => (
          <li key={index}>{describeChange(change)}</li>
        ))}
      </ul>
      {hasOtherContent && <Contents {...pair} difference={difference} />}
    </>
  );
}

function Differences(pair: Pair): JSX.Element {
  const [a, b] = pair.dumps;
  const answer = useAnswer(() => call('differences', a, b), []);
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
  const { dump, original, steps } = session;
  const pair: Pair | undefined =
    other === original
      ? { dumps: [original, dump], titles: ['the original', 'the changed image'] }
      : other && { dumps: [dump, other], titles: [dump.name, other.name] };
  return (
    <div class="stack fills">
      <div class="heading">
        <h1>{pair ? `From ${pair.titles.join(' to ')}` : `Compare ${dump.name} with another image`}</h1>
        <div class="actions">
          <FileButton isPrimary={!pair} onFiles={([file]) => onFile(file)}>
            Choose the other image
          </FileButton>
          {steps.length > 0 && <Button onClick={onOriginal}>Compare with the original</Button>}
        </div>
      </div>
      {pair ? (
        <Differences key={pair.dumps.map(({ id }) => id).join()} {...pair} />
      ) : (
        <Empty>Choose or drop a second image. Whole chips are compared partition by partition.</Empty>
      )}
    </div>
  );
}
