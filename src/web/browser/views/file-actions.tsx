// The buttons that change a file or a folder, and their dialogs.
import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { type ByteString, fromText, isText, printable, toText } from '../../../base/names.js';
import { KIB } from '../../../base/numbers.js';
import { baseName, joinPath, parentPath, ROOT_PATH, splitPath } from '../../../vfs/posix/path.js';
import { textOf } from '../../pages/content.js';
import type { Content } from '../../worker/protocol.js';
import { CANCELLED, call, cancel } from '../client.js';
import { Button, Dialog, FileButton } from '../components/basics.js';
import type { Session } from '../session.js';

const LARGEST_EDIT = 512 * KIB;

/** A text box turns every line break into LF. So text can be edited only if all its breaks are of one kind. */
function editableText(content?: Content): { text: string; lineBreak: string } | undefined {
  const isSound = content?.isWhole && content.findings.length === 0 && content.bytes.length <= LARGEST_EDIT;
  const text = isSound ? textOf(content) : undefined;
  if (text === undefined) return undefined;
  const breaks = new Set(text.match(/\r\n?|\n/g));
  return breaks.size > 1 ? undefined : { text, lineBreak: [...breaks][0] ?? '\n' };
}

/** What the user has typed, as a path from the top without `.`, `..` or spare slashes, which the tree can show. */
function typedPath(folder: ByteString, text: string): ByteString {
  let path = text.startsWith('/') ? ROOT_PATH : folder;
  for (const name of splitPath(fromText(text))) {
    if (name === '..') path = parentPath(path);
    else if (name !== '.') path = joinPath(path, name);
  }
  return path;
}

interface Props {
  session: Session;
  path: ByteString;
  type: string;
  content?: Content;
}

export function FileActions({ session, path, type, content }: Props): JSX.Element {
  const { change, go, where } = session;
  const [dialog, setDialog] = useState<'edit' | 'move' | 'mkdir'>();
  const close = (): void => setDialog(undefined);
  const giveUp = (isWorking: boolean): void => {
    if (isWorking) cancel();
    close();
  };
  const name = printable(path);
  const editable = editableText(content);

  const add = async (files: File[]): Promise<void> => {
    for (const file of files) {
      const target = joinPath(path, fromText(file.name));
      const problem = await call('stat', where, target).then(
        () => undefined,
        (error: Error) => error.message,
      );
      if (problem === CANCELLED) return;
      const title = `${problem ? 'Add' : 'Replace'} ${printable(target)}`;
      if (!(await change(title, { kind: 'put', path: target, content: file }))) return;
      go({ path: target });
    }
  };
  const remove = async (): Promise<void> => {
    if (await change(`Delete ${name}`, { kind: 'remove', path })) go({ path: parentPath(path) });
  };
  const saveText = async (data: FormData): Promise<void> => {
    const text = `${data.get('text')}`.replace(/\r\n?|\n/g, editable?.lineBreak ?? '\n');
    const file = new File([text], `${printable(baseName(path))}.edited`);
    if (text === editable?.text || (await change(`Edit ${name}`, { kind: 'put', path, content: file })))
      close();
  };
  const move = async (data: FormData): Promise<void> => {
    const to = typedPath(parentPath(path), `${data.get('name')}`);
    if (to === path) return close();
    if (!(await change(`Rename ${name} to ${printable(to)}`, { kind: 'move', path, to }))) return;
    close();
    go({ path: to });
  };
  const makeFolder = async (data: FormData): Promise<void> => {
    const folder = typedPath(path, `${data.get('name')}`);
    if (!(await change(`Make the folder ${printable(folder)}`, { kind: 'mkdir', path: folder }))) return;
    close();
    go({ path: folder });
  };

  return (
    <>
      {type === 'dir' && (
        <FileButton multiple onFiles={add}>
          Add files
        </FileButton>
      )}
      {type === 'dir' && <Button onClick={() => setDialog('mkdir')}>New folder</Button>}
      {editable && <Button onClick={() => setDialog('edit')}>Edit</Button>}
      {type === 'file' && (
        <FileButton onFiles={([file]) => change(`Replace ${name}`, { kind: 'put', path, content: file })}>
          Replace
        </FileButton>
      )}
      {path !== ROOT_PATH && <Button onClick={() => setDialog('move')}>Rename</Button>}
      {path !== ROOT_PATH && <Button onClick={remove}>Delete</Button>}
      {dialog === 'edit' && (
        <Dialog title={`Edit ${name}`} action="Apply" onSubmit={saveText} onClose={giveUp}>
          <textarea
            name="text"
            aria-label="Text"
            rows={18}
            wrap="off"
            spellcheck={false}
            defaultValue={editable?.text}
          />
        </Dialog>
      )}
      {dialog === 'move' && (
        <Dialog title={`Rename ${name}`} action="Rename" onSubmit={move} onClose={giveUp}>
          <label>
            The new name, or a path that starts with /
            <input name="name" required defaultValue={isText(path) ? toText(baseName(path)) : ''} />
          </label>
        </Dialog>
      )}
      {dialog === 'mkdir' && (
        <Dialog title={`New folder in ${name}`} action="Create" onSubmit={makeFolder} onClose={giveUp}>
          <label>
            Name
            <input name="name" required />
          </label>
        </Dialog>
      )}
    </>
  );
}
