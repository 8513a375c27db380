// What the types allow and refuse. This is only compiled.
import { assembleChip, buildImage, editImage, editVolume, type FileTree, openChip, openImage } from 'flashfs';
import * as engine from 'flashfs/engine';

const url = new URL('file:///a');
const blob = new Blob([]);
const signal = AbortSignal.timeout(1);

using image = await openImage(url, { key: [blob], mtdparts: new ArrayBuffer(0), journal: url, signal });
await using chip = await openChip(blob);
using portable = await engine.openImage(blob);
await chip.extract(url);

for (const entry of [...image.list(), portable.stat('/')]) {
  if (entry.type === 'file') entry.size.toFixed();
  if (entry.type === 'symlink') entry.target.trim();
  if (entry.type === 'char') entry.major.toFixed();
  // @ts-expect-error Only a file has a size.
  entry.size.toFixed();
}

const source: FileTree = { a: 'text', b: { content: blob, mode: '0644' }, c: { type: 'dir' }, d: url };
await buildImage(url, {
  type: 'f2fs',
  source,
  devtable: [url],
  onProgress: ({ fraction }) => fraction.toFixed(),
});
await buildImage(url, { like: blob, source: { a: { type: 'char', major: 1, minor: 3 } } });
await engine.buildImage({ type: 'ext4', source, inodes: 100, signal });
// @ts-expect-error A device needs its numbers.
await buildImage(url, { type: 'f2fs', source: { a: { type: 'char' } } });
// @ts-expect-error It is a number.
await engine.buildImage({ type: 'ext4', inodes: '100' });

await editImage(blob, (edited) => edited.set('/', { mode: image.stat('/').mode }), { output: url });
await editVolume(url, { action: 'update', name: 'a', content: blob });
await assembleChip(url, { base: url, parts: { a: url, b: blob, c: 'path' } });
