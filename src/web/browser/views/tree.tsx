// The tree of a file system. A folder is listed when it is first opened.
import type { JSX } from 'preact';
import { useEffect, useMemo, useState } from 'preact/hooks';
import { type ByteString, printable } from '../../../base/names.js';
import { formatSize } from '../../../base/numbers.js';
import { baseName, parentPath, ROOT_PATH } from '../../../vfs/posix/path.js';
import type { FileRow } from '../../worker/protocol.js';
import { call } from '../client.js';
import { Button } from '../components/basics.js';
import { Rows } from '../components/rows.js';
import type { Session } from '../session.js';

/** A folder's entries, or why it could not be listed. Null while they are awaited. */
type Listing = FileRow[] | string | null;

const INDENT = 16;

export function FileCells({
  row,
  name,
  level = 0,
  isOpen,
}: {
  row: FileRow;
  name: ByteString;
  level?: number;
  isOpen?: boolean;
}): JSX.Element {
  const { type, target, size, mode, owner, label } = row;
  const arrow = isOpen ? '▾' : '▸';
  return (
    <>
      <span class={`name ${type}`} style={{ paddingLeft: `${level * INDENT}px` }}>
        <span class="arrow" aria-hidden>
          {isOpen !== undefined && arrow}
        </span>
        {printable(name)}
        {target !== undefined && <span class="faint"> → {printable(target)}</span>}
      </span>
      {label && (
        <span class="cell label" title={label}>
          {label}
        </span>
      )}
      <span class="cell">{owner}</span>
      <span class="cell mode">{mode}</span>
      <span class="cell size">{size === undefined ? type.replace('dir', '') : formatSize(size)}</span>
    </>
  );
}

function foldersAbove(path: ByteString): ByteString[] {
  const folders: ByteString[] = [];
  for (let at = path; at !== ROOT_PATH; at = parentPath(at)) folders.push(parentPath(at));
  return folders;
}

/** The rows in sight, and the open folders among them. */
function flatten(
  listings: Map<ByteString, Listing>,
  open: Set<ByteString>,
): { rows: FileRow[]; folders: ByteString[] } {
  const rows: FileRow[] = [];
  const folders: ByteString[] = [];
  const add = (folder: ByteString): void => {
    folders.push(folder);
    const listing = listings.get(folder);
    for (const row of Array.isArray(listing) ? listing : []) {
      rows.push(row);
      if (row.type === 'dir' && open.has(row.path)) add(row.path);
    }
  };
  add(ROOT_PATH);
  return { rows, folders };
}

export function Tree({ session }: { session: Session }): JSX.Element {
  const { where, focus, go } = session;
  const { path = ROOT_PATH } = focus;
  const [open, setOpen] = useState(new Set<ByteString>());
  const [arrivals, setArrivals] = useState(0);
  const listings = useMemo(() => new Map<ByteString, Listing>(), [where.dump.id]);
  const { rows, folders } = useMemo(() => flatten(listings, open), [listings, open, arrivals]);
  const chosen = useMemo(() => rows.findIndex((row) => row.path === path), [rows, path]);

  useEffect(() => {
    const above = foldersAbove(path);
    if (!above.every((folder) => open.has(folder))) setOpen(new Set([...open, ...above]));
  }, [path]);
  useEffect(() => {
    for (const folder of folders.filter((each) => !listings.has(each))) {
      listings.set(folder, null);
      call('list', where, folder)
        .catch((error: Error) => error.message)
        .then((listing) => {
          listings.set(folder, listing);
          setArrivals((count) => count + 1);
        });
    }
  }, [folders]);

  const toggle = (folder: ByteString): void => {
    const next = new Set(open);
    if (!next.delete(folder)) next.add(folder);
    setOpen(next);
  };
  const onKey = ({ key }: KeyboardEvent): void => {
    if (chosen < 0) return;
    const isFolder = rows[chosen].type === 'dir';
    const toggles = key === 'Enter' || key === (open.has(path) ? 'ArrowLeft' : 'ArrowRight');
    if (isFolder && toggles) toggle(path);
    else if (key === 'ArrowLeft') go({ path: parentPath(path) });
  };
  const retry = (folder: ByteString): void => {
    listings.delete(folder);
    setArrivals(arrivals + 1);
  };
  const stateOf = ({ type, path: own }: FileRow): { level: number; isExpanded?: boolean } => ({
    level: own.split('/').length - 1,
    isExpanded: type === 'dir' ? open.has(own) : undefined,
  });
  const root = listings.get(ROOT_PATH);
  return (
    <>
      {folders
        .filter((folder) => typeof listings.get(folder) === 'string')
        .map((folder) => (
          <p key={folder} class="notice error" role="alert">
            {printable(folder)}: {listings.get(folder) as string}{' '}
            <Button isLink onClick={() => retry(folder)}>
              Try again
            </Button>
          </p>
        ))}
      {root?.length === 0 && <p class="empty">This file system is empty.</p>}
      <Rows
        label="Files"
        count={rows.length}
        chosen={chosen}
        onKey={onKey}
        treeStateOf={(index) => stateOf(rows[index])}
        onChoose={(index, byMouse) => {
          if (byMouse && rows[index].type === 'dir') toggle(rows[index].path);
          go({ path: rows[index].path });
        }}
        row={(index) => {
          const { level, isExpanded } = stateOf(rows[index]);
          return (
            <FileCells
              row={rows[index]}
              name={baseName(rows[index].path)}
              level={level - 1}
              isOpen={isExpanded}
            />
          );
        }}
      />
    </>
  );
}
