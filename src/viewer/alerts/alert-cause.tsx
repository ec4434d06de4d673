import { useState } from 'preact/hooks';
import { type AuditEvent, isObject } from '../../event/event.js';
import type { Described, Page, Parameters } from '../api.js';
import { cleared } from '../events/filter-state.js';
import { Sentence, useDescribe } from '../events/sentence.js';
import { actorKey, actorLabel, clock, number, resourceLabel, shown } from '../format.js';
import { type Loaded, useLoad, useSession } from '../hooks.js';
import { InlineError, Link, Mark, Skeleton } from '../parts.js';

const PAGE = 10;
const MAX_ADDRESSES = 5;

/** The positions of the events that set an alert off, the newest first. */
export function positionsOf({ details: { positions } }: AuditEvent): number[] {
  const all: unknown[] = Array.isArray(positions) ? positions : [];
  return [...new Set(all.filter((seq): seq is number => Number.isSafeInteger(seq)))].reverse();
}

/** Undefined stands for an event that was purged, or that this reader may not see. */
function useEventsAt(positions: number[]): Loaded<(Described | undefined)[]> {
  const { api } = useSession();
  const describe = useDescribe();
  return useLoad(positions, (signal) =>
    Promise.all(
      positions.map(async (seq) => {
        const query = { ...describe, after_seq: String(seq - 1), limit: '1' };
        return (await api.json<Page>('', { query, signal })).data.find((event) => event.seq === seq);
      }),
    ),
  );
}

interface Subject {
  lead: string;
  label: string;
  /** What finds its events. */
  filters?: Parameters;
}

/** A folded event stands for several callers, and the alert does not say which of them it counted. */
function foldedSubject({ details: { refusals } }: AuditEvent): Subject {
  const entries = (Array.isArray(refusals) ? (refusals as unknown[]) : []).filter(isObject);
  const addresses = [...new Set(entries.flatMap(({ ip }) => (typeof ip === 'string' ? ip : [])))];
  if (addresses.length === 0 || addresses.length > MAX_ADDRESSES)
    return { lead: 'By', label: 'anonymous callers' };
  return { lead: addresses.length === 1 ? 'From' : 'From one of', label: shown(addresses.join(', ')) };
}

/** An alert holds no copy of whom it is about, lest that outlive an erasure. Its latest event tells. */
function subjectOf(alert: AuditEvent, latest: AuditEvent): Subject | undefined {
  const { actor, source, resource, erased, event_type } = latest;
  const { group_by } = alert.details;
  if (erased.includes(group_by === 'resource' ? 'content' : 'actor')) return undefined;
  if (event_type === 'audit_refusals_folded') return foldedSubject(latest);
  if (group_by === 'ip') return { lead: 'From', label: shown(source.ip), filters: { ip: source.ip } };
  if (group_by === 'resource') {
    const filters = { resource_type: resource.type, resource_id: resource.id };
    return { lead: `On ${shown(resource.type ?? '')}`, label: resourceLabel(resource), filters };
  }
  const lead = group_by === 'actor' || positionsOf(alert).length === 1 ? 'By' : 'The latest by';
  const key = actorKey(actor);
  return { lead, label: actorLabel(actor), filters: key ? { actor: key } : undefined };
}

export function AlertSubject({ alert }: { alert: AuditEvent }) {
  const { at } = useSession().navigation;
  const { data, error } = useEventsAt(positionsOf(alert).slice(0, 1));
  if (!data?.length) return <InlineError error={error} />;
  const [latest] = data;
  if (!latest) return <p class="muted">Its latest event was purged, or is not yours to see.</p>;
  const subject = subjectOf(alert, latest);
  if (!subject) return <p class="muted">Whom it is about was erased.</p>;
  const { lead, label, filters } = subject;
  const to = filters && { ...cleared(at), view: undefined, draft: undefined, range: 'all', ...filters };
  return (
    <p class="name subject">
      {lead} {to ? <Link to={to}>{label}</Link> : label}
    </p>
  );
}

function Rows({ positions }: { positions: number[] }) {
  const { isLocalTime } = useSession();
  const { data, error } = useEventsAt(positions);
  if (!data)
    return (
      <li class="whole">
        {error ? <InlineError error={error} /> : <Skeleton label="Loading its events" lines={1} />}
      </li>
    );
  return (
    <>
      {data.map((event, at) =>
        event ? (
          <li>
            <span class="time">{clock(event.event_time, isLocalTime).slice(0, 19)}</span>
            <span class="name">
              <Link to={{ event: event.id }}>
                <Sentence event={event} />
              </Link>
            </span>
            <Mark value={event.result} />
          </li>
        ) : (
          <li class="whole muted">
            The event at position {number(positions[at] ?? 0)} was purged, or is not yours to see.
          </li>
        ),
      )}
    </>
  );
}

/** Exactly the events that the alert counted, which no filter could pick out. */
export function AlertEvents({ alert }: { alert: AuditEvent }) {
  const positions = positionsOf(alert);
  const [pages, setPages] = useState(1);
  const left = positions.length - pages * PAGE;
  return (
    <>
      <ol class="related">
        {Array.from({ length: pages }, (_, page) => (
          <Rows key={page} positions={positions.slice(page * PAGE, (page + 1) * PAGE)} />
        ))}
      </ol>
      {left > 0 && (
        <button class="plain" onClick={() => setPages(pages + 1)}>
          Show {number(Math.min(left, PAGE))} more of {number(positions.length)}
        </button>
      )}
    </>
  );
}

/** For the panel of any event. It shows nothing unless that is an alert. */
export function AlertCause({ event }: { event: AuditEvent }) {
  if (event.event_type !== 'audit_alert' || positionsOf(event).length === 0) return null;
  return (
    <section aria-label="What set it off">
      <h3>What set it off</h3>
      <AlertSubject alert={event} />
      <AlertEvents alert={event} />
    </section>
  );
}
