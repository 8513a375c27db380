import type { JSX } from 'preact';
import { fromTextOrHex, printable } from '../../../base/names.js';
import { hex } from '../../../base/numbers.js';
import type { MapData } from '../../pages/data.js';
import { call, useAnswer } from '../client.js';
import { Awaited, Badge, Button, Empty } from '../components/basics.js';
import { BlockMap } from '../components/block-map.js';
import { Rows } from '../components/rows.js';
import type { Session } from '../session.js';

function Structures({
  session,
  data,
  block,
}: {
  session: Session;
  data: MapData;
  block: number;
}): JSX.Element {
  const { where, place, go } = session;
  const start = data.offset + block * data.stride;
  // Naming the block spares a pass over the whole image, where `dump` numbers the blocks as the map does.
  const number = data.unit === 'erase block' && place?.volume === undefined ? block : undefined;
  const answer = useAnswer(
    () => call('structures', where, { start, end: start + data.stride }, number),
    [data, block],
  );
  return (
    <>
      <h3>Structures</h3>
      <Awaited answer={answer}>
        {({ rows, isWhole }) => (
          <>
            {rows.length === 0 && <p class="faint">None starts in this block.</p>}
            {!isWhole && <p class="faint">Only the first {rows.length} are listed.</p>}
            <Rows
              isCode
              label="Structures"
              count={rows.length}
              row={(index) => {
                const { offset, kind, state, isLive, isBad, details, path, pathHex } = rows[index];
                const file = path === undefined ? undefined : fromTextOrHex(path, pathHex);
                const tone = isLive ? '' : 'faint';
                return (
                  <>
                    <span class={tone}>{`${hex(offset, 8)} ${kind.padEnd(13)} ${state.padEnd(10)} `}</span>
                    {isBad && <Badge tone="error">bad checksum</Badge>}
                    <span class={tone}>{`${isBad ? ' ' : ''}${details} `}</span>
                    {file && (
                      <Button isLink onClick={() => go({ view: 'Files', path: file })}>
                        {printable(file)}
                      </Button>
                    )}
                  </>
                );
              }}
            />
          </>
        )}
      </Awaited>
    </>
  );
}

function MappedBlocks({ session }: { session: Session }): JSX.Element {
  const { where, focus, go } = session;
  const answer = useAnswer(() => call('map', where), [where.dump.id]);
  return (
    <Awaited answer={answer}>
      {(data) => (
        <BlockMap
          data={data}
          start={focus}
          onOpenFile={(path) => go({ view: 'Files', path })}
          detailsOf={(block) => <Structures session={session} data={data} block={block} />}
        />
      )}
    </Awaited>
  );
}

export function BlocksView({ session }: { session: Session }): JSX.Element {
  if (session.place?.can.map) return <MappedBlocks session={session} />;
  if (session.dump.options.overlay)
    return (
      <Empty>
        The merged view has no blocks of its own. Turn off --overlay under Options to see those of the
        overlay.
      </Empty>
    );
  return <Empty>{session.place?.format} has no block map.</Empty>;
}
