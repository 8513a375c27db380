// Writes the command's bundle and its cache of compiled code, in the form that src/commands/launch.cts reads.
//
// A script costs a little to load, however small, and a large one brings code that is not needed. So the usual commands
// are run twice. The first time shows which modules are always used together, and those then share a script. The
// second time has V8 compile what the commands call, and that code is saved.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { setFlagsFromString } from 'node:v8';
import launch from '../../dist/commands/launch.cjs';
import { MODULES } from './modules.js';
import { runUsualCommands } from './warm-up.js';

/**
 * V8's flags that are off while the commands run. With `sparkplug`, the cache would make every run turn into machine
 * code whatever was called often here. With `flush-bytecode`, it would lack what was called early.
 */
const FLAGS_OFF = ['sparkplug', 'flush-bytecode'];

const sources = JSON.parse(readFileSync(MODULES, 'utf8'));

function writePack(path, parts) {
  const offsets = Buffer.alloc((parts.length + 1) * launch.OFFSET_SIZE);
  let offset = offsets.length;
  for (const [index, part] of parts.entries()) {
    offsets.writeUInt32LE(offset, index * launch.OFFSET_SIZE);
    offset += part.length;
  }
  offsets.writeUInt32LE(offset, parts.length * launch.OFFSET_SIZE);
  writeFileSync(path, Buffer.concat([offsets, ...parts]));
}

/** Modules with the same label share a script. Returns the number of parts. */
function writeBundle(labels) {
  const scripts = new Map();
  const partOfModule = labels.map((label, id) => {
    if (!scripts.has(label)) scripts.set(label, { part: scripts.size + 1, members: [] });
    const { part, members } = scripts.get(label);
    members.push(`${id}: ${sources[id]}`);
    return part;
  });
  const texts = [...scripts.values()].map(({ members }) => `({${members.join(',\n')}})`);
  const parts = [JSON.stringify(partOfModule), ...texts].map((text) => Buffer.from(text));
  writePack(launch.BUNDLE, parts);
  return parts.length;
}

/** For each module, the commands that load it. One that none loads gets a label of its own. */
async function labelsByUse() {
  const users = sources.map(() => []);
  writeBundle(sources.map((_, id) => id));
  await runUsualCommands(async (args) => {
    const { main, loaded } = launch.load();
    const status = await main(args);
    for (const id of loaded) users[id].push(args);
    return status;
  });
  return users.map((commands, id) => (commands.length > 0 ? commands.join('\n') : id));
}

// V8 would accept the cached code of an earlier script of the same length.
rmSync(launch.CACHE, { force: true });
for (const flag of FLAGS_OFF) setFlagsFromString(`--no-${flag}`);
const partCount = writeBundle(await labelsByUse());
const { main, scripts } = launch.load();
await runUsualCommands(main);
// V8 accepts a cache only under the flags that it was saved with.
for (const flag of FLAGS_OFF) setFlagsFromString(`--${flag}`);
const codeOf = (part) => scripts.get(part)?.createCachedData() ?? Buffer.alloc(0);
writePack(
  launch.CACHE,
  Array.from({ length: partCount }, (_, part) => codeOf(part)),
);
