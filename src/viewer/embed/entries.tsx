import { useState } from 'preact/hooks';
import { FAILING_RESULTS } from '../../event/event.js';
import type { Described } from '../api.js';
import { byDay } from '../events/days.js';
import { ChangesView, JsonView, OrAsJson } from '../events/json-view.js';
import { Sentence } from '../events/sentence.js';
import { shown } from '../format.js';
import { EventVerification } from '../proof/verification.js';

/** In the reader's zone. A stored time that was tampered into nonsense shows as it is. */
function formatted(time: string, lang: string, options: Intl.DateTimeFormatOptions): string {
  const date = new Date(time);
  return Number.isNaN(date.getTime()) ? shown(time) : date.toLocaleString(lang, options);
}

function EventItem({ event: described, lang }: { event: Described; lang: string }) {
  const [isOpen, setOpen] = useState(false);
  const { description, ...event } = described;
  const { id, event_time, event_type, result, source } = event;
  const hasFailed = (FAILING_RESULTS as readonly string[]).includes(result);
  const about = [
    formatted(event_time, lang, { dateStyle: 'long', timeStyle: 'long' }),
    event_type,
    source.ip,
  ];
  return (
    <li class={hasFailed ? 'failed' : ''}>
      <button class="entry" aria-expanded={isOpen} onClick={() => setOpen(!isOpen)}>
        <span class="name">
          <Sentence event={described} />
        </span>
        <time dateTime={event_time}>{formatted(event_time, lang, { timeStyle: 'short' })}</time>
      </button>
      {isOpen && (
        <div class="stack more">
          <p class="muted name">{shown(about.filter(Boolean).join(' · '), 500)}</p>
          <div class="stack" lang="en">
            <EventVerification key={event.erased.join()} id={id} event={event} />
            <OrAsJson value={event}>
              {event.changes && <ChangesView changes={event.changes} />}
              {Object.keys(event.details ?? {}).length > 0 && <JsonView value={event.details} />}
            </OrAsJson>
          </div>
        </div>
      )}
    </li>
  );
}

/** A page of events, under their days. Each opens in place: in a tall frame, a dialog could be off the screen. */
export function Entries({ events, lang }: { events: Described[]; lang: string }) {
  const days = byDay(events, (time) => new Date(time).toDateString());
  return (
    <>
      {[...days].map(([date, ofDay]) => (
        <section key={date}>
          <h2>{formatted(String(ofDay[0]?.event_time), lang, { dateStyle: 'full' })}</h2>
          <ol>
            {ofDay.map((event) => (
              <EventItem key={event.id} event={event} lang={lang} />
            ))}
          </ol>
        </section>
      ))}
    </>
  );
}
