// The entry of the browser page: the frame, opening a file, and progress.
import { type JSX, render } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import { escapeControls } from '../../base/names.js';
import { formatSize } from '../../base/numbers.js';
import type { PageData } from '../pages/data.js';
import type { Dump } from '../worker/protocol.js';
import { CANCELLED, call, cancel, setWorkerScript, useActivity, useAnswer } from './client.js';
import { Button, Dialog, FileButton } from './components/basics.js';
import { dumpOfFile } from './session.js';
import { OptionsDialog } from './views/options.js';
import { Welcome } from './views/welcome.js';
import { type Hooks, Workspace } from './workspace.js';

/** The style sheet shows it only once the work has lasted a moment. */
function Progress(): JSX.Element | null {
  const busy = useActivity();
  if (!busy) return null;
  return (
    <div class="progress" role="status">
      <span>{busy.activity}…</span>
      <progress aria-label="Progress" {...(busy.fraction !== undefined && { value: busy.fraction })} />
      <Button onClick={() => cancel()}>Cancel</Button>
    </div>
  );
}

function Opened({ dump, hooks, onOptions }: { dump: Dump; hooks: Hooks; onOptions(): void }): JSX.Element {
  const { value, problem, retry } = useAnswer(() => call('overview', dump), []);
  if (value) return <Workspace original={dump} first={value} hooks={hooks} />;
  if (problem === undefined)
    return (
      <main>
        <p class="empty waiting">Opening…</p>
      </main>
    );
  return (
    <main>
      <div class="welcome">
        <div class="card" role="alert">
          <h1>{problem === CANCELLED ? 'Opening was cancelled' : 'This file could not be opened'}</h1>
          {problem !== CANCELLED && <p>{problem}</p>}
          <div class="actions">
            <Button isPrimary onClick={onOptions}>
              Give options or keys
            </Button>
            <Button onClick={retry}>Try again</Button>
          </div>
        </div>
      </div>
    </main>
  );
}

/** Hears of files that are dropped anywhere on the page. Returns whether one is being dragged over it. */
function useDrop(onFiles: (files: File[]) => void, onFolder: () => void): boolean {
  const [isOver, setIsOver] = useState(false);
  useEffect(() => {
    const hasFiles = (event: DragEvent): boolean => !!event.dataTransfer?.types.includes('Files');
    document.ondragover = (event): void => {
      if (!hasFiles(event)) return;
      event.preventDefault();
      setIsOver(true);
    };
    document.ondragleave = (event): void => setIsOver(event.relatedTarget !== null && hasFiles(event));
    document.ondrop = (event): void => {
      if (!hasFiles(event)) return;
      event.preventDefault();
      setIsOver(false);
      const { files, items } = event.dataTransfer as DataTransfer;
      if ([...items].some((item) => item.webkitGetAsEntry()?.isDirectory)) onFolder();
      else if (files.length > 0) onFiles([...files]);
    };
  });
  return isOver;
}

function App({ sample, version }: PageData): JSX.Element {
  const [dump, setDump] = useState<Dump>();
  /** It is to be opened once the user agrees to lose the pending changes. */
  const [next, setNext] = useState<Dump>();
  const [showsOptions, setShowsOptions] = useState(false);
  const [badDrop, setBadDrop] = useState<string>();
  const hooks = useRef<Hooks>({ hasUnsavedChanges: false }).current;

  const show = (wanted: Dump): void => {
    cancel();
    setNext(undefined);
    setDump(wanted);
    document.title = `${escapeControls(wanted.name)} – flashfs`;
  };
  const open = (wanted: Dump): void => {
    setShowsOptions(false);
    (hooks.hasUnsavedChanges ? setNext : show)(wanted);
  };
  const openFile = (file: File): void => open(dumpOfFile(file));
  const takeFiles = (files: File[]): void => {
    if (hooks.takeKeys) hooks.takeKeys(files);
    else if (files.length > 1) setBadDrop(`These are ${files.length} files. Drop one dump at a time.`);
    else (hooks.takeDrop ?? openFile)(files[0]);
  };
  const isDragging = useDrop(takeFiles, () =>
    setBadDrop('This is a folder. Drop the file that holds the dump.'),
  );
  useEffect(
    () => addEventListener('beforeunload', (event) => hooks.hasUnsavedChanges && event.preventDefault()),
    [],
  );

  return (
    <div class={`app${isDragging ? ' dragging' : ''}`}>
      <header>
        <strong class="brand">flashfs</strong>
        {dump && (
          <>
            <span class="name">
              {escapeControls(dump.name)} <span class="faint">{formatSize(dump.content.size)}</span>
            </span>
            <Button onClick={() => setShowsOptions(true)}>Options</Button>
            <FileButton onFiles={([file]) => openFile(file)}>Open</FileButton>
          </>
        )}
      </header>
      {dump ? (
        <Opened key={dump.id} dump={dump} hooks={hooks} onOptions={() => setShowsOptions(true)} />
      ) : (
        <main>
          <Welcome sample={sample} version={version} onOpen={openFile} />
        </main>
      )}
      {dump && showsOptions && (
        <OptionsDialog dump={dump} hooks={hooks} onOpen={open} onClose={() => setShowsOptions(false)} />
      )}
      {next && (
        <Dialog
          title="Discard the pending changes?"
          action="Discard them"
          onSubmit={() => show(next)}
          onClose={() => setNext(undefined)}
        >
          <p>They have not been saved as a new image.</p>
        </Dialog>
      )}
      {badDrop && (
        <Dialog title="Nothing was opened" onClose={() => setBadDrop(undefined)}>
          <p>{badDrop}</p>
        </Dialog>
      )}
      <Progress />
    </div>
  );
}

const data: PageData = JSON.parse(document.getElementById('data')?.textContent ?? '');
setWorkerScript(data.worker);
render(<App {...data} />, document.body.appendChild(document.createElement('div')));
