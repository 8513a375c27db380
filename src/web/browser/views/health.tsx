import type { JSX } from 'preact';
import { escapeControls } from '../../../base/names.js';
import { hex, plural } from '../../../base/numbers.js';
import type { Finding, PartitionCheck } from '../../../engine/exports.js';
import { call, useAnswer } from '../client.js';
import { Awaited, Badge, Button } from '../components/basics.js';
import { Findings } from '../components/findings.js';
import { placeNamed, type Session } from '../session.js';

const SEVERITIES = ['error', 'warning', 'note'] as const;

const countOf = (findings: Finding[], wanted: string): number =>
  findings.filter(({ severity }) => severity === wanted).length;

function Verdict({ session, check }: { session: Session; check: PartitionCheck }): JSX.Element {
  const { overview, go } = session;
  const { partition, volume, offset, format, findings } = check;
  const place = placeNamed(overview, { volume, offset });
  const isPlace = overview.places[place]?.format === format;
  const names = [typeof partition === 'string' && partition, volume].filter(Boolean).join(' / ');
  const kind = format ?? 'not checked';
  const unnamed = overview.places.length > 1 ? `${kind} at ${hex(offset)}` : kind;
  const worstFirst = SEVERITIES.flatMap((wanted) => findings.filter(({ severity }) => severity === wanted));
  return (
    <section class="card">
      <div class="heading">
        <h2>{names ? `${escapeControls(names)} (${kind})` : unnamed}</h2>
        <span class="spaced">
          {format !== null && countOf(findings, 'error') === 0 && <Badge tone="good">clean</Badge>}
          {SEVERITIES.filter((severity) => countOf(findings, severity) > 0).map((severity) => (
            <Badge key={severity} tone={severity}>
              {plural(countOf(findings, severity), severity)}
            </Badge>
          ))}
        </span>
      </div>
      <Findings
        findings={worstFirst}
        onPath={isPlace ? (path) => go({ view: 'Files', place, path }) : undefined}
        onOffset={
          overview.places[place]?.can.map
            ? (at, path) => go({ view: 'Blocks', place, offset: at, path })
            : undefined
        }
      />
    </section>
  );
}

export function HealthView({ session }: { session: Session }): JSX.Element {
  const { dump, overview, change, go } = session;
  const answer = useAnswer(() => call('check', dump), [dump.id]);
  const repair = async (): Promise<void> => {
    if (await change('Repair', { kind: 'repair' })) go({ view: 'Changes' });
  };
  return (
    <Awaited answer={answer}>
      {(checks) => {
        const all = checks.flatMap(({ findings }) => findings);
        const errors = countOf(all, 'error');
        const warnings = countOf(all, 'warning');
        const canRepair = errors + warnings > 0 && overview.places.some(({ can, info }) => can.edit || !info);
        return (
          <div class="stack">
            <div class="heading">
              <h1>
                {errors > 0 ? `The check found ${plural(errors, 'error')}` : 'The check found no errors'}
                {warnings > 0 && `, ${errors > 0 ? 'and' : 'but'} ${plural(warnings, 'warning')}`}
              </h1>
              {canRepair && (
                <Button isPrimary onClick={repair}>
                  Repair a copy
                </Button>
              )}
            </div>
            {checks.map((check, index) => (
              <Verdict key={index} session={session} check={check} />
            ))}
          </div>
        );
      }}
    </Awaited>
  );
}
