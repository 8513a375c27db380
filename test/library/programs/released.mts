// Ways to use the types of the first release. This is only compiled, and must compile as it is with every later one.
import {
  type BuildOptions,
  buildImage,
  type Changes,
  type CustomFile,
  diff,
  type EditOptions,
  type Entry,
  editImage,
  type FileOptions,
  type Finding,
  type Image,
  type ImageOutput,
  type OpenOptions,
  openImage,
  repairImage,
  replayImage,
  simulate,
} from 'flashfs';

declare const text: string;
declare const maybeText: string | undefined;

interface Row extends Entry {
  depth: number;
}
interface Job extends BuildOptions {
  type: 'f2fs';
}
declare const job: Job;
declare const common: BuildOptions;

await buildImage('a', { type: text, source: maybeText, anyOption: 1 });
await buildImage('a', { type: 'ext4', journalMode: text });
await buildImage('a', { ...common, type: 'f2fs' });
await buildImage('a', { type: 'jffs2', label: maybeText });
await buildImage('a', common);
await buildImage('a', job);
for (const type of ['jffs2', 'f2fs'] as const) await buildImage((bytes) => bytes.length, { type });

declare const opening: OpenOptions;
declare const editing: EditOptions;
const image: Image = await openImage(text, { ...opening, type: text });
const entry = image.stat('/');
const rows: Row[] = image.list().map((each) => ({ ...each, depth: 0 }));
const made: Entry = { path: '/', ino: 1, type: entry.type, mode: '0644', uid: 0, gid: 0, mtime: 0 };
const finding: Finding = {
  code: text,
  severity: 'note',
  message: '',
  offset: null,
  paths: [],
  repaired: false,
};

declare const changes: Changes;
declare const fileOptions: FileOptions;
declare const file: CustomFile;
const count: number = await editImage(new Uint8Array(), (edited) => edited.list().length, editing);
await editImage(text, async (edited) => edited.set('/', changes));

export const numbers: (number | undefined)[] = [
  entry.size,
  entry.major,
  changes.mode,
  fileOptions.mode,
  file.mode,
  count,
];
export const texts: (string | undefined)[] = [
  entry.target,
  common.source,
  common.like,
  common.type,
  image.format,
];
export const output: ImageOutput | undefined = editing.output;
export const others = [
  rows,
  made,
  image.format === 'mine',
  finding.code === 'mine',
  entry.type === 'dir' && entry.size,
];
export const steps = (await replayImage(text, editing)).length + (await repairImage(text)).findings.length;
export const results = [
  (await diff(text, text, { ignore: [text] })).differences,
  await simulate(text, { steps: 1 }),
];
