// An open dump: its tabs, and the changes that are pending.
import type { JSX } from 'preact';
import { useEffect, useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { Finding } from '../../engine/exports.js';
import type { Change, Dump, Overview } from '../worker/protocol.js';
import { CANCELLED, call } from './client.js';
import { Badge, Dialog, Empty } from './components/basics.js';
import { Findings } from './components/findings.js';
import { saveAs } from './downloads.js';
import {
  changedName,
  type Focus,
  newDump,
  type Session,
  type Step,
  VIEWS,
  withOwnInputName,
} from './session.js';
import { BlocksView } from './views/blocks.js';
import { ChangesView } from './views/changes.js';
import { ChipView } from './views/chip.js';
import { CompareView } from './views/compare.js';
import { FilesView } from './views/files.js';
import { HealthView } from './views/health.js';
import { HistoryView } from './views/history.js';

/** What the parts of the page tell its frame. */
export interface Hooks {
  hasUnsavedChanges: boolean;
  /** Set while a dropped file is for the view, and not a new dump to open. */
  takeDrop?(file: File): void;
  /** Set while the options are shown. */
  takeKeys?(files: File[]): void;
}

/** These show one file system, and the others the whole dump. */
const VIEWS_OF_A_PLACE = { Files: FilesView, Blocks: BlocksView, History: HistoryView };
const VIEWS_OF_THE_DUMP = { Chip: ChipView, Health: HealthView, Changes: ChangesView };

function Tabs({ session }: { session: Session }): JSX.Element {
  const { focus, overview, steps, go } = session;
  const onKeyDown = (event: KeyboardEvent): void => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (step === undefined) return;
    const index = (VIEWS.indexOf(focus.view) + step + VIEWS.length) % VIEWS.length;
    go({ view: VIEWS[index] });
    ((event.currentTarget as HTMLElement).children[index] as HTMLElement).focus();
  };
  return (
    <nav>
      <div role="tablist" aria-label="Views" onKeyDown={onKeyDown}>
        {VIEWS.map((view) => (
          <button
            key={view}
            type="button"
            role="tab"
            aria-selected={view === focus.view}
            tabIndex={view === focus.view ? 0 : -1}
            onClick={() => go({ view })}
          >
            {view} {view === 'Changes' && steps.length > 0 && <Badge tone="warning">{steps.length}</Badge>}
          </button>
        ))}
      </div>
      {focus.view in VIEWS_OF_A_PLACE && overview.places.length > 1 && (
        <select
          aria-label="File system"
          value={focus.place}
          onChange={(event) => go({ place: Number(event.currentTarget.value) })}
        >
          {overview.places.map(({ title }, index) => (
            <option key={index} value={index}>
              {title}
            </option>
          ))}
        </select>
      )}
    </nav>
  );
}

/** The control that made a change, or led to another view, is often gone afterwards. The keyboard needs a new place. */
function regainFocus(): void {
  if (document.activeElement !== document.body) return;
  const list = document.querySelector<HTMLElement>('main :is([role=tree], [role=listbox])');
  (list ?? document.querySelector<HTMLElement>('[role=tab][aria-selected=true]'))?.focus({
    preventScroll: true,
  });
}

export function Workspace({
  original,
  first,
  hooks,
}: {
  original: Dump;
  first: Overview;
  hooks: Hooks;
}): JSX.Element {
  const [steps, setSteps] = useState<Step[]>([]);
  const [focus, setFocus] = useState<Focus>({ view: 'Chip', place: 0 });
  const [notice, setNotice] = useState<{ message: string; findings: Finding[] }>();
  const [other, setOther] = useState<Dump>();
  const [saved, setSaved] = useState(original);
  /** Each change starts from the one before, even if the page has not been drawn in between. */
  const latest = useRef({ steps, isChanging: false }).current;
  const { dump = original, overview = first } = steps.at(-1) ?? {};

  const commit = (next: Step[]): void => {
    latest.steps = next;
    setSteps(next);
  };
  const tell = (message: string, findings: Finding[] = []): void => setNotice({ message, findings });
  const go = (next: Partial<Focus>): void =>
    setFocus((old) => {
      const staysInPlace = next.place === undefined || next.place === old.place;
      return { view: old.view, place: old.place, path: staysInPlace ? old.path : undefined, ...next };
    });

  async function change(title: string, asked: Change): Promise<boolean> {
    if (latest.isChanging) {
      tell('The last change is still being made. Try again when it is done.');
      return false;
    }
    latest.isChanging = true;
    const wanted = withOwnInputName(asked, latest.steps);
    try {
      const before = latest.steps.at(-1)?.dump ?? original;
      const { content, command, findings } = await call(
        'change',
        { dump: before, place: focus.place },
        wanted,
        changedName(original.name),
      );
      const after = newDump({ ...before, content });
      const isOfPlace = wanted.kind !== 'repair' && overview.places.length > 1;
      const step: Step = {
        title: isOfPlace ? `${title} in ${overview.places[focus.place].title}` : title,
        command,
        input: wanted.kind === 'put' ? wanted.content : undefined,
        findings,
        dump: after,
        overview: await call('overview', after),
      };
      const told = new Set(latest.steps.flatMap((each) => each.findings.map(({ message }) => message)));
      const notable = findings.filter(({ severity, message }) => severity !== 'note' && !told.has(message));
      commit([...latest.steps, step]);
      if (notable.length > 0 && wanted.kind !== 'repair')
        tell('The change was made, with a warning.', notable);
      return true;
    } catch (error) {
      const { message } = error as Error;
      if (message !== CANCELLED) tell(`The change was not made: ${message}`);
      return false;
    } finally {
      latest.isChanging = false;
    }
  }

  const undo = (): void => {
    if (latest.isChanging) return;
    commit(steps.slice(0, -1));
    go({ path: undefined });
  };
  const save = (): void => {
    saveAs(changedName(original.name), dump.content);
    setSaved(dump);
  };
  const place = overview.places.at(focus.place);
  const session: Session = {
    dump,
    original,
    steps,
    overview,
    focus,
    place,
    where: { dump, place: focus.place },
    go,
    change,
    undo,
    save,
    tell,
  };
  const compareWith = (file: File): void =>
    setOther(newDump({ ...original, name: file.name, content: file }));
  hooks.hasUnsavedChanges = dump !== saved && dump !== original;
  hooks.takeDrop = focus.view === 'Compare' ? compareWith : undefined;
  useEffect(() => () => void Object.assign(hooks, { hasUnsavedChanges: false, takeDrop: undefined }), []);
  useLayoutEffect(regainFocus, [dump.id, focus.view]);

  const body = (): JSX.Element => {
    const { view } = focus;
    if (view === 'Compare')
      return (
        <CompareView
          session={session}
          other={other}
          onFile={compareWith}
          onOriginal={() => setOther(original)}
        />
      );
    if (view === 'Chip' || view === 'Health' || view === 'Changes') {
      const View = VIEWS_OF_THE_DUMP[view];
      return <View session={session} />;
    }
    if (!place)
      return <Empty>This dump holds no file system that flashfs reads. Chip shows what it does hold.</Empty>;
    if (!place.info)
      return (
        <p class="notice error">
          {place.title} cannot be read: {place.problem}
        </p>
      );
    const View = VIEWS_OF_A_PLACE[view];
    return <View key={focus.place} session={session} />;
  };
  return (
    <>
      <Tabs session={session} />
      <main aria-label={focus.view}>{body()}</main>
      {notice && (
        <Dialog title="Please note" onClose={() => setNotice(undefined)}>
          <p>{notice.message}</p>
          <Findings findings={notice.findings} />
        </Dialog>
      )}
    </>
  );
}
