import { useLayoutEffect, useRef } from 'preact/hooks';
import type { Described } from '../api.js';
import { actorLabel, clock, shown, zoneName } from '../format.js';
import { useSession } from '../hooks.js';
import { Link, Mark } from '../parts.js';
import { Sentence } from './sentence.js';

/** The up and down arrows move from one event's link to the next. */
function step(event: KeyboardEvent): void {
  if (event.key !== 'ArrowDown' && event.key !== 'ArrowUp') return;
  const row = (event.target as HTMLElement).closest('tr');
  const next = event.key === 'ArrowDown' ? row?.nextElementSibling : row?.previousElementSibling;
  if (!next) return;
  event.preventDefault();
  next.querySelector('a')?.focus();
}

function Row({ event, isFresh }: { event: Described; isFresh: boolean }) {
  const { navigation, isLocalTime } = useSession();
  const { id, event_time, actor, event_type, result, severity, source, erased } = event;
  const highlight = isFresh ? 'fresh' : '';
  return (
    <tr
      class={id === navigation.at.event ? 'open' : highlight}
      onClick={() => getSelection()?.isCollapsed !== false && navigation.go({ event: id })}
    >
      <td class="time">{clock(event_time, isLocalTime).slice(0, 19)}</td>
      <td class="sentence">
        <Link to={{ event: id }}>
          <Sentence event={event} />
        </Link>{' '}
        {severity !== 'info' && (
          <span class={severity === 'warning' ? 'tag warn' : 'tag bad'}>{shown(severity, 20)}</span>
        )}
      </td>
      <td class="result">
        <Mark value={result} />
      </td>
      <td class="actor">{erased.includes('actor') ? <em>erased</em> : actorLabel(actor)}</td>
      <td class="type">{shown(event_type)}</td>
      <td class="address">{shown(source.ip ?? '')}</td>
    </tr>
  );
}

/** `fresh` has the ids of the events that arrived live. */
export function EventTable({ events, fresh }: { events: Described[]; fresh: string[] }) {
  const { isLocalTime } = useSession();
  const body = useRef<HTMLTableSectionElement>(null);
  const hadFocus = body.current?.contains(document.activeElement);
  useLayoutEffect(() => {
    // Live events have pushed the row that had the focus off the page.
    if (hadFocus && document.activeElement === document.body)
      body.current?.lastElementChild?.querySelector('a')?.focus({ preventScroll: true });
  });
  return (
    <table class="events">
      <thead>
        <tr>
          <th class="time">Time ({zoneName(isLocalTime)})</th>
          <th class="sentence">What happened</th>
          <th class="result">Result</th>
          <th class="actor">Actor</th>
          <th class="type">Type</th>
          <th class="address">IP address</th>
        </tr>
      </thead>
      <tbody ref={body} onKeyDown={step}>
        {events.map((event) => (
          <Row key={event.id} event={event} isFresh={fresh.includes(event.id)} />
        ))}
      </tbody>
    </table>
  );
}
