// Runs in the page of `map --html`. Names reach the page only through `textContent`.
import type { Item, MapData, Ranges } from './data.js';

const SHARES = ['live', 'dirty', 'free', 'bad'];
/** Where a block's row in `MapData.blocks` has these, after its four shares. */
const STATE = 4;
const AGE = 5;
const ERASE_COUNT = 6;
const CELL = { least: 4, most: 44 };
/** About how much of the window's height the grid should take. */
const GRID_HEIGHT = 0.62;
const LISTED = 200;
const DIMMED = 0.18;

const element = <T extends HTMLElement>(id: string): T => document.getElementById(id) as T;
const data: MapData = JSON.parse(element('data').textContent ?? '');
const canvas = element<HTMLCanvasElement>('grid');
const oldest = data.blocks.reduce((most, block) => Math.max(most, block[AGE]), 1);

let cell = CELL.most;
let columns = 1;
let chosenItem: Item | undefined;
let chosenBlock: number | undefined;

function includes(ranges: Ranges, block: number): boolean {
  return ranges.some((start, index) => index % 2 === 0 && block >= start && block < ranges[index + 1]);
}

function litBlocks(): Uint8Array {
  const lit = new Uint8Array(data.blocks.length).fill(chosenItem ? 0 : 1);
  const ranges = chosenItem?.ranges ?? [];
  for (let index = 0; index < ranges.length; index += 2) lit.fill(1, ranges[index], ranges[index + 1]);
  return lit;
}

const placeOf = (block: number): [number, number] => [
  (block % columns) * cell,
  Math.floor(block / columns) * cell,
];

function sizeCanvas(): CanvasRenderingContext2D {
  const width = (canvas.parentElement as HTMLElement).clientWidth;
  const fitting = Math.floor(Math.sqrt((width * innerHeight * GRID_HEIGHT) / data.blocks.length));
  cell = Math.max(CELL.least, Math.min(CELL.most, fitting));
  columns = Math.max(1, Math.floor(width / cell));
  const height = Math.ceil(data.blocks.length / columns) * cell;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` });
  const context = canvas.getContext('2d') as CanvasRenderingContext2D;
  context.scale(devicePixelRatio, devicePixelRatio);
  return context;
}

function draw(): void {
  const context = sizeCanvas();
  const lit = litBlocks();
  const style = getComputedStyle(canvas);
  const colourOf = (name: string): string => style.getPropertyValue(`--${name}`);
  const [live, dirty, free, bad] = SHARES.map(colourOf);
  const paper = colourOf('paper');
  const ink = colourOf('ink');
  const showsAge = element<HTMLInputElement>('age').checked;
  const side = cell - (cell > 12 ? 2 : 1);
  for (const [index, block] of data.blocks.entries()) {
    const [x, y] = placeOf(index);
    const fill = (colour: string, top: number, height: number, alpha = 1): void => {
      context.fillStyle = colour;
      context.globalAlpha = alpha * (lit[index] ? 1 : DIMMED);
      context.fillRect(x, y + top, side, height);
    };
    const [liveBytes, dirtyBytes, freeBytes, badBytes] = block;
    const total = liveBytes + dirtyBytes + freeBytes + badBytes || 1;
    // Even a few bytes get a pixel.
    const heightOf = (bytes: number): number => (bytes > 0 ? Math.max(1, (bytes / total) * side) : 0);
    const ofLive = heightOf(liveBytes);
    const ofDirty = heightOf(dirtyBytes);
    fill(badBytes > 0 ? bad : free, 0, side);
    if (badBytes > 0) fill(paper, side * 0.4, side * 0.2);
    else if (showsAge) fill(live, 0, side, block[AGE] < 0 ? 0 : 1 - (0.8 * block[AGE]) / oldest);
    else {
      fill(dirty, Math.max(0, side - ofLive - ofDirty), ofDirty);
      fill(live, side - ofLive, ofLive);
    }
  }
  canvas.dataset.lit = chosenItem ? `${lit.reduce((count, each) => count + each, 0)}` : '';
  if (chosenBlock === undefined) return;
  const [x, y] = placeOf(chosenBlock);
  context.strokeStyle = ink;
  context.lineWidth = 2;
  context.globalAlpha = 1;
  context.strokeRect(x + 1, y + 1, side - 2, side - 2);
}

function showList(id: string, items: Item[]): void {
  const rows = items.slice(0, LISTED).map((item) => {
    const row = document.createElement('li');
    const button = document.createElement('button');
    for (const textContent of [item.name, item.detail])
      button.append(Object.assign(document.createElement('span'), { textContent }));
    button.ariaPressed = `${item === chosenItem}`;
    button.onclick = (): void => {
      chosenItem = item === chosenItem ? undefined : item;
      for (const each of document.querySelectorAll('button'))
        each.ariaPressed = `${each === button && !!chosenItem}`;
      draw();
    };
    row.append(button);
    return row;
  });
  const rest = items.length === 0 ? 'None' : items.length > LISTED && `and ${items.length - LISTED} more`;
  if (rest) rows.push(Object.assign(document.createElement('li'), { textContent: rest, className: 'faint' }));
  element(id).replaceChildren(...rows);
}

function chooseBlock(index: number): void {
  const block = data.blocks[index];
  if (!block) return;
  chosenBlock = index;
  const shares = SHARES.flatMap((name, share) =>
    block[share] > 0 ? `${block[share].toLocaleString('en')} bytes ${name}` : [],
  );
  const facts = [data.states[block[STATE]], ...(block[AGE] < 0 ? [] : [`age ${block[AGE]}`]), ...shares];
  if (block.length > ERASE_COUNT) facts.push(`erase count ${block[ERASE_COUNT]}`);
  element('block').textContent =
    `${data.unit} ${index} at 0x${(data.offsets?.[index] ?? index * data.stride).toString(16)}: ${facts.join(', ')}`;
  showList(
    'inside',
    data.files.filter(({ ranges }) => includes(ranges, index)),
  );
  draw();
}

canvas.onclick = ({ offsetX, offsetY }): void => {
  if (offsetX < columns * cell)
    chooseBlock(Math.floor(offsetY / cell) * columns + Math.floor(offsetX / cell));
};
canvas.onkeydown = (event): void => {
  const step = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -columns, ArrowDown: columns }[event.key];
  if (step === undefined) return;
  event.preventDefault();
  chooseBlock(chosenBlock === undefined ? 0 : chosenBlock + step);
};
element('search').oninput = (): void => {
  const { value } = element<HTMLInputElement>('search');
  showList(
    'files',
    data.files.filter(({ name }) => name.includes(value)),
  );
};
element('age').onchange = draw;
addEventListener('resize', draw);
matchMedia('(prefers-color-scheme: dark)').addEventListener('change', draw);
for (const list of ['areas', 'findings', 'files'] as const) showList(list, data[list]);
if (data.flips) showList('flips', data.flips);
draw();
