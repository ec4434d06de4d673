import { ZoneDays } from '../../event/time-zone.js';
import type { AuditSummaryDto } from '../../features/events/analysis.dto.js';
import { type Parameters, seesOnlyOwn } from '../api.js';
import { actorKey, actorLabel, DAY, number, shown } from '../format.js';
import { useCurrent, useSession } from '../hooks.js';
import { InlineError, Link, Skeleton } from '../parts.js';
import { boundsOf, type Change, filterQuery } from './filter-state.js';
import { Histogram } from './histogram.js';

interface TopItem {
  label: string;
  count: number;
  to?: Parameters;
}

function Top({ title, items }: { title: string; items: TopItem[] }) {
  return (
    <section class="tops">
      <h2>{title}</h2>
      <ol>
        {items.slice(0, 5).map(({ label, count, to }) => (
          <li>
            {to ? (
              <Link class="name" to={{ ...to, cursor: undefined }}>
                {label}
              </Link>
            ) : (
              <span class="name">{label}</span>
            )}
            <span class="muted">{number(count)}</span>
          </li>
        ))}
      </ol>
      {items.length === 0 && <p class="muted">None recorded</p>}
    </section>
  );
}

const PAUSE = 3000;

/** `version` changes whenever the table may have events that the figures lack. */
export function Overview({ change, version }: { change: Change; version: string }) {
  const { api, me, navigation, isLocalTime } = useSession();
  const tz = isLocalTime ? Intl.DateTimeFormat().resolvedOptions().timeZone : 'UTC';
  const query = filterQuery(navigation.at);
  const { data, error, isLoading } = useCurrent([query, tz], version, PAUSE, async (signal) => {
    const bounds = boundsOf(navigation.at);
    // A browser that cannot name its zone gets UTC days.
    const zone = ZoneDays.of(tz);
    const isHourly = bounds[1] - bounds[0] <= 8 * DAY;
    return {
      ...(await api.json<AuditSummaryDto>('/summary', {
        query: { ...query, interval: isHourly ? 'hour' : 'day', tz: zone && tz },
        signal,
      })),
      days: isHourly ? undefined : (zone ?? ZoneDays.of('UTC')),
      bounds,
    };
  });
  if (error)
    return (
      <div class="card">
        <InlineError error={new Error(`The totals could not be worked out. ${error.message}`)} />
      </div>
    );
  if (!data)
    return (
      <div class="card overview-loading">
        <Skeleton label="Loading the totals" lines={4} />
      </div>
    );
  if (data.total === 0) return null;
  const failed = data.histogram.reduce((sum, { failure }) => sum + failure, 0);
  const zoom = (from: number, to: number): void =>
    change({ range: undefined, since: new Date(from).toJSON(), until: new Date(to).toJSON() });

  return (
    <div class="card overview" aria-busy={isLoading}>
      <section class="chart" aria-label="Totals">
        <p class="totals">
          <span>
            <strong>{number(data.total)}</strong> {data.total === 1 ? 'event' : 'events'}
          </span>
          <span class="key">
            <strong>{number(data.total - failed)}</strong> without failure
          </span>
          <span class="key failed">
            <strong>{number(failed)}</strong> failed or refused
          </span>
        </p>
        <Histogram buckets={data.histogram} days={data.days} bounds={data.bounds} onZoom={zoom} />
      </section>
      {!seesOnlyOwn(me) && (
        <Top
          title="Top actors"
          items={data.top_actors.map((actor) => ({
            label: actorLabel(actor),
            count: actor.count,
            to: actorKey(actor) ? { actor: actorKey(actor) } : undefined,
          }))}
        />
      )}
      <Top
        title="Top IP addresses"
        items={data.top_ips.map(({ ip, count }) => ({ label: shown(ip), count, to: { ip } }))}
      />
    </div>
  );
}
