// The command line's options for opening a dump, as a form.
import type { JSX } from 'preact';
import { useLayoutEffect, useState } from 'preact/hooks';
import { parseSize } from '../../../base/numbers.js';
import { flagOf, HINT_OPTIONS, type OptionSpec, type OptionValues } from '../../../vfs/contract/options.js';
import type { Dump } from '../../worker/protocol.js';
import { call, useAnswer } from '../client.js';
import { Button, Dialog, FileButton } from '../components/basics.js';
import { newDump } from '../session.js';
import type { Hooks } from '../workspace.js';

const specsFor = (formats: string[]): OptionSpec[] => [
  { name: 'type', kind: 'text', help: 'the format', choices: formats },
  { name: 'offset', kind: 'size', help: 'where the file system starts in the file' },
  { name: 'length', kind: 'size', help: 'how many bytes it has' },
  ...HINT_OPTIONS.map((spec) =>
    spec.kind === 'ecc'
      ? { ...spec, help: 'the NAND scheme, such as bch8, or a page description in JSON' }
      : spec,
  ),
  { name: 'overlay', kind: 'flag', help: "OpenWrt's merged view of a SquashFS and its overlay" },
  {
    name: 'mtdparts',
    kind: 'text',
    help: 'the partition table: an mtdparts= string, /proc/mtd or a boot log',
  },
];

function Field({ spec, value }: { spec: OptionSpec; value: OptionValues[string] }): JSX.Element {
  const { name, kind, help, choices } = spec;
  const text = value === undefined ? '' : `${value}`;
  const control = (): JSX.Element => {
    if (kind === 'flag')
      return <input id={name} name={name} type="checkbox" defaultChecked={value === true} />;
    if (name === 'mtdparts')
      return <textarea id={name} name={name} rows={2} defaultValue={text} placeholder="detect" />;
    if (!choices) return <input id={name} name={name} defaultValue={text} placeholder="detect" />;
    return (
      <select id={name} name={name}>
        <option value="">detect</option>
        {choices.map((choice) => (
          <option key={choice} selected={choice === value}>
            {choice}
          </option>
        ))}
      </select>
    );
  };
  return (
    <div class="field">
      <label for={name}>
        <code>{flagOf(name)}</code> <span class="faint">{help}</span>
      </label>
      {control()}
    </div>
  );
}

function valuesIn(data: FormData, specs: OptionSpec[]): OptionValues {
  const values: OptionValues = {};
  for (const { name, kind } of specs) {
    const text = `${data.get(name) ?? ''}`.trim();
    if (text === '') continue;
    if (kind === 'flag') values[name] = true;
    else values[name] = kind === 'size' ? parseSize(text) : text;
  }
  return values;
}

function FileField(props: {
  name: string;
  help: string;
  files: File[];
  onFiles(files: File[]): void;
  onRemove(): void;
}): JSX.Element {
  const { name, help, files, onFiles, onRemove } = props;
  return (
    <div class="field">
      <span>
        <code>--{name}</code> <span class="faint">{help}</span>
      </span>
      <div class="spaced">
        <FileButton multiple={name === 'key'} onFiles={onFiles}>
          Choose a {name}
        </FileButton>
        {files.map((file, index) => (
          <span key={index}>{file.name}</span>
        ))}
        {files.length > 0 && (
          <Button isLink onClick={onRemove}>
            Remove
          </Button>
        )}
      </div>
    </div>
  );
}

export function OptionsDialog({
  dump,
  hooks,
  onOpen,
  onClose,
}: {
  dump: Dump;
  hooks: Hooks;
  onOpen(dump: Dump): void;
  onClose(): void;
}): JSX.Element {
  const specs = specsFor(useAnswer(() => call('formats'), []).value ?? []);
  const [keys, setKeys] = useState(dump.keys);
  const [journal, setJournal] = useState(dump.journal);
  const [problem, setProblem] = useState<string>();
  const addKeys = (files: File[]): void => setKeys((old) => [...old, ...files]);
  useLayoutEffect(() => {
    hooks.takeKeys = addKeys;
    return () => {
      hooks.takeKeys = undefined;
    };
  }, []);
  const submit = (data: FormData): void => {
    try {
      onOpen(newDump({ ...dump, options: valuesIn(data, specs), keys, journal }));
    } catch (error) {
      setProblem((error as Error).message);
    }
  };
  return (
    <Dialog title="Options and keys" action="Open with these" onSubmit={submit} onClose={onClose}>
      <p class="faint">What you leave empty is detected. Write a size like 2048, 0x20000 or 128k.</p>
      <FileField
        name="key"
        help="fscrypt master keys, raw or in hex"
        files={keys}
        onFiles={addKeys}
        onRemove={() => setKeys([])}
      />
      {specs.map((spec) => (
        <Field key={spec.name} spec={spec} value={dump.options[spec.name]} />
      ))}
      <FileField
        name="journal"
        help="the image of an external ext journal"
        files={journal ? [journal] : []}
        onFiles={([file]) => setJournal(file)}
        onRemove={() => setJournal(undefined)}
      />
      {problem && (
        <p class="notice error" role="alert">
          {problem}
        </p>
      )}
    </Dialog>
  );
}
