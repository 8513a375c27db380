import type { JSX } from 'preact';
import { plural } from '../../../base/numbers.js';
import { call, useAnswer } from '../client.js';
import { Button, Empty } from '../components/basics.js';
import { Findings } from '../components/findings.js';
import { saveAs } from '../downloads.js';
import { changedName, type Session } from '../session.js';

export function ChangesView({ session }: { session: Session }): JSX.Element {
  const { original, steps, undo, save } = session;
  const name = changedName(original.name);
  const copy = useAnswer(() => call('copyCommand', original.name, name), [name]).value;
  if (steps.length === 0)
    return (
      <Empty>
        Nothing has been changed. Add, edit, rename or delete under Files, restore under History, or repair
        under Health.
      </Empty>
    );
  const inputs = steps.flatMap(({ input }) => input ?? []);
  return (
    <div class="stack">
      <div class="heading">
        <h1>{plural(steps.length, 'pending change')}</h1>
        <div class="actions">
          <Button onClick={undo}>Undo the last</Button>
          <Button isPrimary onClick={save}>
            Save as {name}
          </Button>
        </div>
      </div>
      <section class="card">
        <ol aria-label="Pending changes">
          {steps.map(({ title, findings, dump }) => (
            <li key={dump.id}>
              {title}
              <Findings findings={findings} />
            </li>
          ))}
        </ol>
        <p class="faint">
          The other views show the image with these changes. {original.name} itself is never written.
        </p>
      </section>
      <section class="card">
        <h2>The same on the command line</h2>
        <pre>{[copy, ...steps.map(({ command }) => command)].join('\n')}</pre>
        {inputs.length > 0 && (
          <p class="faint spaced">
            The files that it reads:
            {inputs.map((file, index) => (
              <Button
                key={index}
                isLink
                onClick={() => saveAs(file.name, new Blob([file], { type: 'application/octet-stream' }))}
              >
                {file.name}
              </Button>
            ))}
          </p>
        )}
      </section>
    </div>
  );
}
