import type { JSX } from 'preact';
import { escapeControls } from '../../../base/names.js';
import { formatSize, hex } from '../../../base/numbers.js';
import type { PartitionInfo, UbiVolumeInfo } from '../../../engine/exports.js';
import { imageFacts, nandFacts } from '../../../engine/text/facts.js';
import type { Place } from '../../worker/protocol.js';
import { Button, Facts, Legend } from '../components/basics.js';
import { Findings } from '../components/findings.js';
import { placeNamed, type Session } from '../session.js';

/** A partition or a volume. */
interface Part {
  name: string;
  size: number;
  holds: string;
  /** The file system in it, as an index into `Overview.places`, or -1. */
  place: number;
  cells: string[];
}

const KINDS = [
  ['live', 'a file system'],
  ['dirty', 'boot data or other contents'],
  ['free', 'erased'],
];

function colourOf({ place, holds }: Part): string {
  if (place >= 0) return 'live';
  return holds === 'erased' ? 'free' : 'dirty';
}

function partitionPart(
  places: Place[],
  { name, number, offset, size, type, source, contents, within }: PartitionInfo,
): Part {
  const holds = contents?.map((content) => content.type).join(', ') ?? type;
  const title =
    escapeControls(name ?? '') || (source === 'inferred' || number === null ? type : `partition ${number}`);
  const place = places.findIndex((each) => offset <= each.offset && each.offset < offset + size);
  return {
    name: within === undefined ? title : `↳ ${title}`,
    size,
    holds,
    place,
    cells: [hex(offset, 8), formatSize(size), holds, source],
  };
}

function volumePart({ overview }: Session, volume: UbiVolumeInfo): Part {
  const { id, name, capacity, type, flags, holds, partition } = volume;
  const place = placeNamed(overview, { partition, volume: name });
  return {
    name: escapeControls(name),
    size: capacity,
    holds,
    place,
    cells: [`${id}`, formatSize(capacity), holds, [type, ...flags].join(', ')],
  };
}

function Parts(props: {
  session: Session;
  title: string;
  headings: string[];
  parts: Part[];
  drawn: Part[];
}): JSX.Element {
  const { session, title, headings, parts, drawn } = props;
  const open = ({ place }: Part): void => session.go({ view: 'Files', place });
  return (
    <section class="card">
      <h2>{title}</h2>
      <div class="scale">
        {drawn.map((part, index) => (
          <button
            key={index}
            type="button"
            tabIndex={-1}
            class={colourOf(part)}
            style={{ flexGrow: part.size }}
            title={`${part.name}: ${part.holds}, ${formatSize(part.size)}`}
            disabled={part.place < 0}
            onClick={() => open(part)}
          >
            <span>{part.name}</span>
          </button>
        ))}
      </div>
      <Legend entries={KINDS.filter(([colour]) => drawn.some((part) => colourOf(part) === colour))} />
      <div class="scrolls">
        <table>
          <thead>
            <tr>
              {['Name', ...headings].map((heading) => (
                <th key={heading}>{heading}</th>
              ))}
            </tr>
          </thead>
          <tbody>
            {parts.map((part, index) => (
              <tr key={index}>
                <td>
                  {part.place < 0 ? (
                    part.name
                  ) : (
                    <Button isLink onClick={() => open(part)}>
                      {part.name}
                    </Button>
                  )}
                </td>
                {part.cells.map((cell, column) => (
                  <td key={column}>{cell}</td>
                ))}
              </tr>
            ))}
          </tbody>
        </table>
      </div>
    </section>
  );
}

export function ChipView({ session }: { session: Session }): JSX.Element {
  const { partitions, volumes = [], nand, places, findings } = session.overview;
  const parts = partitions.map((partition) => partitionPart(places, partition));
  const ubis = [...new Set(volumes.map(({ partition }) => partition))];
  return (
    <div class="stack">
      <Parts
        session={session}
        title="Partitions"
        headings={['Offset', 'Size', 'Holds', 'Known from']}
        parts={parts}
        drawn={parts.filter((_, index) => partitions[index].within === undefined)}
      />
      {findings.length > 0 && (
        <section class="card">
          <Findings findings={findings} />
        </section>
      )}
      {ubis.map((ubi) => {
        const own = volumes
          .filter(({ partition }) => partition === ubi)
          .map((volume) => volumePart(session, volume));
        const title = typeof ubi === 'string' ? `UBI volumes in ${escapeControls(ubi)}` : 'UBI volumes';
        return (
          <Parts
            key={ubi}
            session={session}
            title={title}
            headings={['ID', 'Size', 'Holds', 'Type']}
            parts={own}
            drawn={own}
          />
        );
      })}
      {nand && (
        <section class="card">
          <h2>NAND pages and ECC</h2>
          <Facts rows={nandFacts(nand)} />
          <details>
            <summary>Page layout</summary>
            <pre>{JSON.stringify(nand.layout, null, 2)}</pre>
          </details>
        </section>
      )}
      <div class="cards">
        {places.map(({ title, info, problem }, place) => (
          <section key={place} class="card">
            <div class="heading">
              <h2>{title}</h2>
              {info && <Button onClick={() => session.go({ view: 'Files', place })}>Browse files</Button>}
            </div>
            {info ? (
              <Facts rows={imageFacts(info)} />
            ) : (
              <p class="notice error">It cannot be read: {problem}</p>
            )}
          </section>
        ))}
      </div>
    </div>
  );
}
