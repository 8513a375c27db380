import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { type ByteString, fromTextOrHex, printable } from '../../../base/names.js';
import { hex } from '../../../base/numbers.js';
import type { Finding } from '../../../engine/exports.js';
import { Badge, Button } from './basics.js';

const SHOWN_AT_ONCE = 100;
const SHOWN_PATHS = 5;

interface Links {
  onPath?(path: ByteString): void;
  /** `path` is the first that the finding names. */
  onOffset?(offset: number, path?: ByteString): void;
}

function Verdict({ code, severity, repaired }: Finding): JSX.Element {
  // A repair reports what it has given up, and that must not look like good news.
  if (code === 'data-lost') return <Badge tone="error">lost</Badge>;
  return <Badge tone={repaired ? 'good' : severity}>{repaired ? 'repaired' : severity}</Badge>;
}

function OneFinding({ finding, onPath, onOffset }: { finding: Finding } & Links): JSX.Element {
  const { message, code, offset, ranges = [] } = finding;
  const paths = finding.paths
    .slice(0, SHOWN_PATHS)
    .map((path, index) => fromTextOrHex(path, finding.pathsHex?.[index]));
  const bytes = ranges.slice(0, SHOWN_PATHS).map(({ start, end }) => `${start}-${end - 1}`);
  return (
    <li>
      <Verdict {...finding} />
      <div>
        {message}
        <p class="faint spaced">
          {paths.map((path) =>
            onPath ? (
              <Button key={path} isLink onClick={() => onPath(path)}>
                {printable(path)}
              </Button>
            ) : (
              <span key={path}>{printable(path)}</span>
            ),
          )}
          {finding.paths.length > SHOWN_PATHS && <span>and {finding.paths.length - SHOWN_PATHS} more</span>}
          {bytes.length > 0 && (
            <span>
              bytes {bytes.join(', ')}
              {ranges.length > bytes.length && ', …'}
            </span>
          )}
          {offset !== null &&
            (onOffset ? (
              <Button isLink onClick={() => onOffset(offset, paths[0])}>
                Block at {hex(offset)}
              </Button>
            ) : (
              <span>at {hex(offset)}</span>
            ))}
          <code>{code}</code>
        </p>
      </div>
    </li>
  );
}

export function Findings({ findings, ...links }: { findings: Finding[] } & Links): JSX.Element | null {
  const [count, setCount] = useState(SHOWN_AT_ONCE);
  if (findings.length === 0) return null;
  return (
    <ul class="findings">
      {findings.slice(0, count).map((finding, index) => (
        <OneFinding key={index} finding={finding} {...links} />
      ))}
      {findings.length > count && (
        <li>
          <Button isLink onClick={() => setCount(count + SHOWN_AT_ONCE)}>
            Show more of the other {findings.length - count}
          </Button>
        </li>
      )}
    </ul>
  );
}
