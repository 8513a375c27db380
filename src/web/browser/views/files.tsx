import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { type ByteString, printable } from '../../../base/names.js';
import type { EntryDetails } from '../../../engine/exports.js';
import { entryFacts } from '../../../engine/text/entries.js';
import { baseName, ROOT_PATH } from '../../../vfs/posix/path.js';
import { call, useAnswer } from '../client.js';
import { Awaited, Button, Empty, Facts } from '../components/basics.js';
import { ContentView } from '../components/content.js';
import { Rows } from '../components/rows.js';
import { saveDownload } from '../downloads.js';
import type { Session } from '../session.js';
import { FileActions } from './file-actions.js';
import { FileCells, Tree } from './tree.js';

function Matches({ session, query }: { session: Session; query: string }): JSX.Element {
  const { where, focus, go } = session;
  const answer = useAnswer(() => call('search', where, query), [where.dump.id, query]);
  return (
    <Awaited answer={answer}>
      {({ rows, count }) => (
        <>
          {count === 0 && <Empty>No name or label has this in it.</Empty>}
          {count > rows.length && (
            <p class="faint">
              The first {rows.length} of {count}
            </p>
          )}
          <Rows
            label="Matches"
            count={rows.length}
            chosen={rows.findIndex(({ path }) => path === focus.path)}
            onChoose={(index) => go({ path: rows[index].path })}
            row={(index) => <FileCells row={rows[index]} name={rows[index].path} />}
          />
        </>
      )}
    </Awaited>
  );
}

function Details({
  session,
  path,
  entry,
}: {
  session: Session;
  path: ByteString;
  entry: EntryDetails;
}): JSX.Element {
  const { where, place, go } = session;
  const isFile = entry.type === 'file';
  const content = useAnswer(async () => (isFile ? call('preview', where, { path }) : undefined), [entry]);
  const name = printable(baseName(path)) || 'root';
  return (
    <>
      <div class="actions">
        {isFile && (
          <Button onClick={() => saveDownload(session, name, call('download', where, { path }))}>
            Download
          </Button>
        )}
        {entry.type === 'dir' && (
          <Button onClick={() => saveDownload(session, `${name}.tar`, call('archive', where, path))}>
            Download as tar
          </Button>
        )}
        {place?.can.edit && (
          <FileActions session={session} path={path} type={entry.type} content={content.value} />
        )}
        {isFile && place?.can.map && (
          <Button isLink onClick={() => go({ view: 'Blocks' })}>
            Its blocks
          </Button>
        )}
        {isFile && place?.can.history && (
          <Button isLink onClick={() => go({ view: 'History' })}>
            Its history
          </Button>
        )}
      </div>
      <Facts rows={entryFacts(entry).filter(([heading]) => heading !== 'File')} isCompact />
      {isFile && <Awaited answer={content}>{(value) => value && <ContentView content={value} />}</Awaited>}
    </>
  );
}

export function FilesView({ session }: { session: Session }): JSX.Element {
  const { where, focus, go } = session;
  const { path = ROOT_PATH } = focus;
  const [query, setQuery] = useState('');
  const entry = useAnswer(() => call('stat', where, path), [where.dump.id, path]);
  const hasErrors = useAnswer(() => call('hasMetDamage', where), [where.dump.id]).value;
  return (
    <div class="split">
      <section class="card">
        <div class="heading">
          <input
            type="search"
            placeholder="Search names and labels"
            aria-label="Search"
            onInput={(event) => setQuery(event.currentTarget.value)}
          />
          <Button onClick={() => go({ path: ROOT_PATH })}>Top folder</Button>
        </div>
        {hasErrors && (
          <p class="notice error">
            This file system is damaged, so files may be missing or wrong.{' '}
            <Button isLink onClick={() => go({ view: 'Health' })}>
              See why
            </Button>
          </p>
        )}
        {query === '' ? <Tree session={session} /> : <Matches session={session} query={query} />}
      </section>
      <section class="card" aria-label="The chosen file">
        <h2>{printable(path)}</h2>
        <Awaited answer={entry}>
          {(value) => <Details key={path} session={session} path={path} entry={value} />}
        </Awaited>
      </section>
    </div>
  );
}
