import { relatedOf } from '../../event/event.js';
import type { Described, Parameters } from '../api.js';
import { clock, plural, shown, zoneName } from '../format.js';
import { useJson, useSession } from '../hooks.js';
import { Failure, Link, Mark, Notice, Skeleton } from '../parts.js';
import { byDay } from './days.js';
import { cleared } from './filter-state.js';
import { Pager, useEventPage } from './pager.js';
import { Sentence } from './sentence.js';

interface Subject {
  type: string;
  id: string;
}

/** `about` ends its type at the first colon, and reads a star or a further `,type:id` as a pattern or a list. */
function filterFor({ type, id }: Subject): Parameters {
  const isAmbiguous = type.includes(':') || [type, id].includes('*') || /,.*:/s.test(id);
  return isAmbiguous ? { resource_type: type, resource_id: id } : { about: `${type}:${id}` };
}

/** The address of a resource's timeline. */
export const storyOf = (at: Parameters, subject: Subject): Parameters => ({
  ...cleared(at),
  view: 'timeline',
  range: 'all',
  ...filterFor(subject),
});

/** The resource whose timeline the address names, if it names one. */
export function subjectOf({ view, about = '', resource_type, resource_id }: Parameters): Subject | undefined {
  const [, type = resource_type, id = resource_id] = /^([^:]+):(.+)$/s.exec(about) ?? [];
  return view === 'timeline' && type && id ? { type, id } : undefined;
}

function Days({ events }: { events: Described[] }) {
  const { navigation, isLocalTime } = useSession();
  const days = byDay(events, (time) => clock(time, isLocalTime).slice(0, 10));
  const dayName = (day: string): string =>
    Number.isNaN(Date.parse(day))
      ? day
      : new Date(day).toLocaleDateString('en-GB', { dateStyle: 'full', timeZone: 'UTC' });
  return [...days].map(([day, steps]) => (
    <div class="day" key={day}>
      <h3>{dayName(day)}</h3>
      <ol>
        {steps.map((event) => (
          <li key={event.id} class={event.id === navigation.at.event ? 'open' : ''}>
            <span class="time">{clock(event.event_time, isLocalTime).slice(11, 19)}</span>
            <Link class="name" to={{ event: event.id }}>
              <Sentence event={event} />
            </Link>
            {event.result !== 'success' && <Mark value={event.result} />}
          </li>
        ))}
      </ol>
    </div>
  ));
}

/** Everything about one resource: its own events, and those that name it among their `related`. */
export function Story({ subject }: { subject: Subject }) {
  const { me, navigation, isLocalTime } = useSession();
  const filter = filterFor(subject);
  const page = useEventPage(filter);
  const counted = useJson<{ count: number }>('/count', filter).data;
  const name = page.data?.events
    .flatMap(({ resource }) => [resource, ...relatedOf(resource)])
    .find(({ type, id, name }) => type === subject.type && id === subject.id && name !== undefined)?.name;
  const list = () => {
    if (page.error) return <Failure error={page.error} retry={page.reload} />;
    if (!page.data) return <Skeleton label="Loading the timeline" lines={8} />;
    if (page.data.events.length === 0) return <Notice title="Nothing is recorded about it" />;
    return <Days events={page.data.events} />;
  };
  return (
    <div class="stack story">
      <div class="row toolbar">
        <Link to={{ ...cleared(navigation.at), view: undefined }}>← All events</Link>
        <Link to={{ ...storyOf(navigation.at, subject), view: undefined }}>
          Filter or export in the table
        </Link>
      </div>
      <div>
        <h2 class="name">
          Everything about {shown(subject.type)} <bdi>{shown(name ?? subject.id)}</bdi>
          {name !== undefined && <span class="muted"> ({shown(subject.id)})</span>}
        </h2>
        <p class="muted">
          {counted &&
            `${plural(counted.count, 'event')}${me.permissions.includes('inspect') ? '' : ' that you may see'}. `}
          Times are {zoneName(isLocalTime)}. Purged events, and those whose content was erased, are not
          listed.
        </p>
      </div>
      <section class="card list" aria-label="Timeline" aria-busy={page.isLoading} tabIndex={-1}>
        {list()}
      </section>
      <Pager page={page} />
    </div>
  );
}
