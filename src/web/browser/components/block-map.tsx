// The block map, as `map --html` and the page's view of blocks show it.
import type { ComponentChildren, JSX } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import type { ByteString } from '../../../base/names.js';
import { formatSize, hex, plural, sum } from '../../../base/numbers.js';
import type { Item, MapData, Ranges } from '../../pages/data.js';
import { Button, Legend } from './basics.js';
import { COLUMN, Grid, SHARES } from './grid.js';
import { Rows } from './rows.js';

interface Props {
  data: MapData;
  /** What is chosen at first. */
  start?: { path?: ByteString; offset?: number };
  onOpenFile?(path: ByteString): void;
  /** More about the chosen block. */
  detailsOf?(block: number): ComponentChildren;
}

function includes(ranges: Ranges, block: number): boolean {
  return ranges.some((start, index) => index % 2 === 0 && block >= start && block < ranges[index + 1]);
}

function blockText({ unit, offset, offsets, stride, states, blocks }: MapData, index: number): string {
  const block = blocks[index];
  const facts = [states[block[COLUMN.state]]];
  if (block[COLUMN.age] >= 0) facts.push(`age ${block[COLUMN.age]}`);
  for (const [share, name] of SHARES.entries())
    if (block[share] > 0) facts.push(`${block[share].toLocaleString('en')} bytes ${name}`);
  if (block.length > COLUMN.eraseCount) facts.push(`erase count ${block[COLUMN.eraseCount]}`);
  return `${unit} ${index} at ${hex(offsets?.[index] ?? offset + index * stride)}: ${facts.join(', ')}`;
}

function blockAt({ offset, stride, blocks }: MapData, at?: number): number | undefined {
  const index = at === undefined ? -1 : Math.floor((at - offset) / stride);
  return index in blocks ? index : undefined;
}

export function BlockMap({ data, start = {}, onOpenFile, detailsOf }: Props): JSX.Element {
  const { blocks, files, flips } = data;
  const [block, setBlock] = useState(blockAt(data, start.offset));
  const [item, setItem] = useState(() => start.path && files.find(({ path }) => path === start.path));
  const [showsAge, setShowsAge] = useState(false);
  const [query, setQuery] = useState('');
  const found = useMemo(() => files.filter(({ name }) => name.includes(query)), [files, query]);
  const inside = useMemo(
    () => (block === undefined ? [] : files.filter(({ ranges }) => includes(ranges, block))),
    [files, block],
  );
  const legend = SHARES.map((name, share) => [
    name,
    `${formatSize(sum(blocks, (each) => each[share]))} ${name}`,
  ]);

  const list = (label: string, items: Item[]): JSX.Element =>
    items.length === 0 ? (
      <p class="faint">None</p>
    ) : (
      <Rows
        label={label}
        count={items.length}
        chosen={item ? items.indexOf(item) : -1}
        onChoose={(index, byMouse) => setItem(byMouse && items[index] === item ? undefined : items[index])}
        row={(index) => (
          <>
            <span class="name" title={items[index].name}>
              {items[index].name}
            </span>
            <span class="faint">{items[index].detail}</span>
          </>
        )}
      />
    );

  return (
    <div class="map">
      <div class="stack">
        <section class="card">
          <div class="heading">
            <h2>
              {data.format}, {plural(blocks.length, data.unit)}
            </h2>
            <label>
              <input type="checkbox" checked={showsAge} onChange={() => setShowsAge(!showsAge)} /> Show age
            </label>
          </div>
          <Legend entries={showsAge ? [['live', 'the stronger the colour, the newer the block']] : legend} />
          <Grid
            blocks={blocks}
            lit={item ? item.ranges : undefined}
            chosen={block}
            showsAge={showsAge}
            onChoose={setBlock}
          />
          {item && (
            <p class="spaced">
              <span>
                Lit: {item.name}
                {item.ranges.length === 0 && ', which has no block of its own'}
              </span>
              {onOpenFile && item.path && (
                <Button isLink onClick={() => onOpenFile(item.path as ByteString)}>
                  Open the file
                </Button>
              )}
              <Button isLink onClick={() => setItem(undefined)}>
                Show all
              </Button>
            </p>
          )}
        </section>
        <section class="card">
          <h2 id="block" aria-live="polite">
            {block === undefined ? 'Choose a block to see what it holds' : blockText(data, block)}
          </h2>
          {block !== undefined && (
            <>
              <h3>Files</h3>
              {list('Files in the block', inside)}
              {detailsOf?.(block)}
            </>
          )}
        </section>
      </div>
      <aside class="card">
        <h2>Largest files</h2>
        <input
          type="search"
          placeholder="Find a file"
          aria-label="Find a file"
          onInput={(event) => setQuery(event.currentTarget.value)}
        />
        {list('Largest files', found)}
        <h3>Areas</h3>
        {list('Areas', data.areas)}
        {flips && (
          <>
            <h3>Flipped bits</h3>
            <p class="faint">{data.flipTotals}</p>
            {flips.length > 0 && list('Flipped bits', flips)}
          </>
        )}
        <h3>Findings</h3>
        {list('Findings', data.findings)}
      </aside>
    </div>
  );
}
