import type { JSX } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import { type ByteString, fromTextOrHex, printable } from '../../../base/names.js';
import { formatSize, plural, sum } from '../../../base/numbers.js';
import type { Version } from '../../../engine/exports.js';
import { timeText } from '../../../engine/text/time.js';
import { baseName, ROOT_PATH } from '../../../vfs/posix/path.js';
import type { Side } from '../../worker/compare.js';
import { call, useAnswer } from '../client.js';
import { Awaited, Badge, Button, Empty } from '../components/basics.js';
import { Preview } from '../components/content.js';
import { Rows } from '../components/rows.js';
import { SideBySide } from '../components/side-by-side.js';
import { saveDownload } from '../downloads.js';
import type { Session } from '../session.js';

interface Past {
  path: ByteString;
  /** Oldest first. */
  versions: Version[];
}

const isDeleted = ({ versions }: Past): boolean => !versions.some(({ state }) => state === 'current');

/** The files that have more than their current version. */
function pastsOf(all: Version[]): Past[] {
  const byPath = new Map<ByteString, Past>();
  for (const version of all) {
    const path = fromTextOrHex(version.path, version.pathHex);
    const past = byPath.get(path) ?? { path, versions: [] };
    past.versions.push(version);
    byPath.set(path, past);
  }
  return [...byPath.values()].filter(({ versions }) => versions.some(({ state }) => state !== 'current'));
}

function titleOf({ id, state, size, mtime, complete }: Version): string {
  return `${state} ${id}, ${formatSize(size)}, ${timeText(mtime)}${complete ? '' : ', incomplete'}`;
}

function Versions({ session, path, versions }: Past & { session: Session }): JSX.Element {
  const { where, place, change, tell } = session;
  const [shown, setShown] = useState(versions.findLastIndex(({ state }) => state !== 'current'));
  const [other, setOther] = useState(versions.findLastIndex((_, index) => index !== shown));
  const version = versions[shown];
  const sideOf = ({ id }: Version): Side => ({ where, id: { path, version: id } });
  const name = printable(baseName(path));
  const fileName = `${name}.${version.id}${version.complete ? '' : '.partial'}`;
  const read = (): ReturnType<typeof call<'download'>> => call('download', where, sideOf(version).id);
  const restore = async (): Promise<void> => {
    const { content, findings } = await read();
    if (findings.length > 0) return tell('This version was not restored, since it may be damaged.', findings);
    await change(`Restore ${printable(path)} to version ${version.id}`, {
      kind: 'put',
      path,
      content: new File([content], fileName),
    });
  };
  const options = versions.map((each, index) => (
    <option key={each.id} value={index}>
      {titleOf(each)}
    </option>
  ));
  return (
    <>
      <h2>{printable(path)}</h2>
      <div class="halves">
        <label>
          Version
          <select value={shown} onChange={(event) => setShown(Number(event.currentTarget.value))}>
            {options}
          </select>
        </label>
        <label>
          Compare with
          <select value={other} onChange={(event) => setOther(Number(event.currentTarget.value))}>
            <option value={-1}>nothing</option>
            {options}
          </select>
        </label>
      </div>
      <div class="actions">
        <Button onClick={() => saveDownload(session, fileName, read())}>Download this version</Button>
        {place?.can.edit && version.state !== 'current' && (
          <Button
            disabled={!version.complete}
            onClick={() => restore().catch((error: Error) => tell(error.message))}
          >
            Restore it
          </Button>
        )}
      </div>
      {[version, versions[other]]
        .filter((each) => each && !each.complete)
        .map(({ id, missing }) => (
          <p key={id} class="notice">
            Version {id} is incomplete:{' '}
            {plural(
              sum(missing, ({ start, end }) => end - start),
              'byte',
            )}{' '}
            are lost, and read as zeros.
          </p>
        ))}
      {other < 0 ? (
        <Preview {...sideOf(version)} />
      ) : (
        <SideBySide
          a={sideOf(version)}
          b={sideOf(versions[other])}
          titles={[version, versions[other]].map(({ state, id }) => `${state} ${id}`)}
        />
      )}
    </>
  );
}

function Pasts({ session, all }: { session: Session; all: Version[] }): JSX.Element {
  const { where, focus, go } = session;
  const [query, setQuery] = useState('');
  const pasts = useMemo(() => pastsOf(all), [all]);
  const found = useMemo(() => pasts.filter(({ path }) => printable(path).includes(query)), [pasts, query]);
  if (pasts.length === 0) return <Empty>No earlier version and no deleted file is left on this flash.</Empty>;
  const chosen = pasts.find(({ path }) => path === focus.path);
  return (
    <div class="split">
      <section class="card">
        <div class="heading">
          <input
            type="search"
            placeholder="Find a file"
            aria-label="Find a file"
            onInput={(event) => setQuery(event.currentTarget.value)}
          />
          {pasts.some(isDeleted) && (
            <Button
              onClick={() => saveDownload(session, 'deleted.tar', call('archive', where, ROOT_PATH, true))}
            >
              Download all deleted
            </Button>
          )}
        </div>
        <Rows
          label="Files with a history"
          count={found.length}
          chosen={chosen ? found.indexOf(chosen) : -1}
          onChoose={(index) => go({ path: found[index].path })}
          row={(index) => (
            <>
              <span class="name">{printable(found[index].path)}</span>
              {isDeleted(found[index]) && <Badge tone="warning">deleted</Badge>}
              <span class="cell size">{plural(found[index].versions.length, 'version')}</span>
            </>
          )}
        />
      </section>
      <section class="card">
        {chosen ? (
          <Versions key={chosen.path} session={session} {...chosen} />
        ) : (
          <Empty>Choose one of the files that have earlier or deleted versions.</Empty>
        )}
      </section>
    </div>
  );
}

function History({ session }: { session: Session }): JSX.Element {
  const answer = useAnswer(() => call('history', session.where), [session.dump.id]);
  return <Awaited answer={answer}>{(all) => <Pasts session={session} all={all} />}</Awaited>;
}

export function HistoryView({ session }: { session: Session }): JSX.Element {
  if (session.place?.can.history) return <History session={session} />;
  if (session.dump.options.overlay)
    return (
      <Empty>
        The merged view has no history of its own. Turn off --overlay under Options to see that of the
        overlay.
      </Empty>
    );
  return <Empty>{session.place?.format} keeps no earlier versions.</Empty>;
}
