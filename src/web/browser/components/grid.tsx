// The blocks of a map, as squares on a canvas.
import type { JSX } from 'preact';
import { useEffect, useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { Ranges } from '../../pages/data.js';

export const SHARES = ['live', 'dirty', 'free', 'bad'];
/** Where a block's row in `MapData.blocks` has these, after its four shares. */
export const COLUMN = { state: 4, age: 5, eraseCount: 6 };

const CELL = { least: 4, most: 44 };
/** About how much of the window's height the grid should take. */
const GRID_HEIGHT = 0.45;
const DIMMED = 0.18;

interface Props {
  blocks: number[][];
  /** If given, all other blocks are dimmed. */
  lit?: Ranges;
  chosen?: number;
  showsAge: boolean;
  onChoose(block: number): void;
}

function litBlocks({ blocks, lit }: Props): Uint8Array {
  const isLit = new Uint8Array(blocks.length).fill(lit ? 0 : 1);
  for (let index = 0; lit && index < lit.length; index += 2) isLit.fill(1, lit[index], lit[index + 1]);
  return isLit;
}

function draw(canvas: HTMLCanvasElement, props: Props, cell: number, columns: number): void {
  const { blocks, chosen, showsAge } = props;
  const width = columns * cell;
  const height = Math.ceil(blocks.length / columns) * cell;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` });
  const context = canvas.getContext('2d') as CanvasRenderingContext2D;
  context.scale(devicePixelRatio, devicePixelRatio);

  const isLit = litBlocks(props);
  const style = getComputedStyle(canvas);
  const [live, dirty, free, bad, paper, ink] = [...SHARES, 'paper', 'ink'].map((name) =>
    style.getPropertyValue(`--${name}`),
  );
  const oldest = blocks.reduce((most, block) => Math.max(most, block[COLUMN.age]), 1);
  const side = cell - (cell > 12 ? 2 : 1);
  const xOf = (block: number): number => (block % columns) * cell;
  const yOf = (block: number): number => Math.floor(block / columns) * cell;
  for (const [index, block] of blocks.entries()) {
    const fill = (colour: string, top: number, height: number, alpha = 1): void => {
      context.fillStyle = colour;
      context.globalAlpha = alpha * (isLit[index] ? 1 : DIMMED);
      context.fillRect(xOf(index), yOf(index) + top, side, height);
    };
    const [liveBytes, dirtyBytes, freeBytes, badBytes] = block;
    const total = liveBytes + dirtyBytes + freeBytes + badBytes || 1;
    // Even a few bytes get a pixel.
    const heightOf = (bytes: number): number => (bytes > 0 ? Math.max(1, (bytes / total) * side) : 0);
    const ofLive = heightOf(liveBytes);
    const ofDirty = heightOf(dirtyBytes);
    const age = block[COLUMN.age];
    fill(badBytes > 0 ? bad : free, 0, side);
    if (badBytes > 0) fill(paper, side * 0.4, side * 0.2);
    else if (showsAge) fill(live, 0, side, age < 0 ? 0 : 1 - (0.8 * age) / oldest);
    else {
      fill(dirty, Math.max(0, side - ofLive - ofDirty), ofDirty);
      fill(live, side - ofLive, ofLive);
    }
  }
  canvas.dataset.lit = props.lit ? `${isLit.reduce((count, each) => count + each, 0)}` : '';
  if (chosen === undefined) return;
  context.strokeStyle = ink;
  context.lineWidth = 2;
  context.globalAlpha = 1;
  context.strokeRect(xOf(chosen) + 1, yOf(chosen) + 1, side - 2, side - 2);
}

export function Grid(props: Props): JSX.Element {
  const { blocks, chosen, onChoose } = props;
  const canvas = useRef<HTMLCanvasElement>(null);
  const [frame, setFrame] = useState({ width: 0 });
  const fitting = Math.floor(Math.sqrt((frame.width * innerHeight * GRID_HEIGHT) / blocks.length));
  const cell = Math.max(CELL.least, Math.min(CELL.most, fitting));
  const columns = Math.max(1, Math.floor(frame.width / cell));

  useEffect(() => {
    const parent = canvas.current?.parentElement as HTMLElement;
    const redraw = (): void => setFrame({ width: parent.clientWidth });
    // Drawing changes the height, which an observer's own callback must not do.
    const observer = new ResizeObserver(() => requestAnimationFrame(redraw));
    const theme = matchMedia('(prefers-color-scheme: dark)');
    observer.observe(parent);
    theme.addEventListener('change', redraw);
    return () => {
      observer.disconnect();
      theme.removeEventListener('change', redraw);
    };
  }, []);
  useLayoutEffect(() => {
    if (canvas.current && frame.width > 0) draw(canvas.current, props, cell, columns);
  }, [frame, blocks, chosen, props.lit, props.showsAge]);

  const choose = (block: number): void => {
    if (block >= 0 && block < blocks.length) onChoose(block);
  };
  const onKeyDown = (event: KeyboardEvent): void => {
    const step = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -columns, ArrowDown: columns }[event.key];
    if (step === undefined) return;
    event.preventDefault();
    choose(chosen === undefined ? 0 : chosen + step);
  };
  return (
    <div class="grid">
      <canvas
        ref={canvas}
        id="grid"
        tabIndex={0}
        aria-label="The blocks; the arrow keys choose one"
        onClick={({ offsetX, offsetY }) =>
          choose(Math.floor(offsetY / cell) * columns + Math.floor(offsetX / cell))
        }
        onKeyDown={onKeyDown}
      />
    </div>
  );
}
