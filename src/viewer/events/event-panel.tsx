import { Fragment } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import type { AuditEvent } from '../../event/event.js';
import { AlertCause } from '../alerts/alert-cause.js';
import { codeOf, type Described } from '../api.js';
import { actorLabel, clock, shown, zoneName } from '../format.js';
import { useAction, useLoad, useSession } from '../hooks.js';
import { Failure, InlineError, Mark, Skeleton } from '../parts.js';
import { MissingEvent } from '../proof/missing-event.js';
import { EventVerification } from '../proof/verification.js';
import { ChangesView, JsonView, OrAsJson } from './json-view.js';
import { LongText } from './long-text.js';
import { AlsoAbout, Related, StoryLink } from './related.js';
import { Sentence, useDescribe } from './sentence.js';
import { Timeline } from './timeline.js';

const LABELS: Record<string, string> = {
  id: 'ID',
  ip: 'IP address',
  email: 'E-mail',
  client_id: 'Client ID',
  request_id: 'Request ID',
  trace_id: 'Trace ID',
  api_key_hash: 'API key hash',
  v: 'Format',
};
const labelOf = (name: string): string =>
  Object.hasOwn(LABELS, name)
    ? String(LABELS[name])
    : name.charAt(0).toUpperCase() + name.slice(1).replaceAll('_', ' ');

/** Stored parts have their keys in alphabetical order. People look for these first. */
const LEADING = ['name', 'email', 'type', 'id', 'ip', 'method', 'route'];

function byImportance(part: object): object {
  const rank = (name: string): number => (LEADING.includes(name) ? LEADING.indexOf(name) : LEADING.length);
  return Object.fromEntries(Object.entries(part).sort(([a], [b]) => rank(a) - rank(b)));
}

function Fields({ of }: { of: object }) {
  const given = Object.entries(of).filter(([, value]) => value !== null && value !== undefined);
  return (
    <dl>
      {given.map(([name, value]) => (
        <Fragment key={name}>
          <dt>{shown(labelOf(name))}</dt>
          <dd>
            <LongText text={typeof value === 'string' ? value : JSON.stringify(value)} />
          </dd>
        </Fragment>
      ))}
    </dl>
  );
}

const ErasedPart = ({ what }: { what: string }) => (
  <p class="erased">The {what} of this event were erased.</p>
);

function Body({ event }: { event: AuditEvent }) {
  const { isLocalTime } = useSession();
  const { actor, source, resource, details, changes, erased } = event;
  const { id, tenant, seq, event_time, created_at, category, status, recorded_by } = event;
  const time = (iso: string): string => `${clock(iso, isLocalTime)} ${zoneName(isLocalTime)}`;
  return (
    <>
      <Fields
        of={{ happened: time(event_time), recorded: time(created_at), category, status, recorded_by }}
      />
      <AlertCause event={event} />
      <section>
        <h3>Who</h3>
        {erased.includes('actor') ? (
          <ErasedPart what="actor and source" />
        ) : (
          <Fields of={byImportance({ ...actor, ...source, impersonator: undefined })} />
        )}
      </section>
      {actor.impersonator && (
        <section>
          <h3>Impersonator</h3>
          <Fields of={{ acted: actorLabel(actor), ...byImportance(actor.impersonator) }} />
        </section>
      )}
      {(erased.includes('content') || Object.keys(resource).some((key) => key !== 'related')) && (
        <section>
          <h3>Resource</h3>
          {erased.includes('content') ? (
            <ErasedPart what="resource, details and changes" />
          ) : (
            <Fields of={byImportance({ ...resource, related: undefined })} />
          )}
          <StoryLink resource={resource} />
        </section>
      )}
      <AlsoAbout resource={resource} />
      {changes && (
        <section>
          <h3>Changes</h3>
          <ChangesView changes={changes} />
        </section>
      )}
      {Object.keys(details).length > 0 && (
        <section>
          <h3>Details</h3>
          <JsonView value={details} />
        </section>
      )}
      <Timeline event={event} />
      <Related event={event} />
      <section class="integrity">
        <h3>In the log</h3>
        <Fields of={{ id, tenant, position: seq, ...event.integrity }} />
      </section>
    </>
  );
}

/** A dialog that is removed, as by Back, does not hand focus back as one that is closed does. */
function restoreFocus(opener: Element | null, id: string): void {
  if (document.activeElement !== document.body && !document.activeElement?.matches('.list')) return;
  const links = [...document.querySelectorAll<HTMLAnchorElement>('.list a')];
  const row = links.find(({ search }) => new URLSearchParams(search).get('event') === id);
  const target = links.find((link) => link === opener) ?? row ?? document.querySelector<HTMLElement>('.list');
  target?.focus({ preventScroll: true });
}

/** The clipboard's own API exists only on HTTPS and on localhost. */
async function copy(text: string, within: HTMLElement): Promise<true> {
  if (window.isSecureContext) return navigator.clipboard.writeText(text).then(() => true);
  const area = within.appendChild(Object.assign(document.createElement('textarea'), { value: text }));
  area.select();
  const isCopied = document.execCommand('copy');
  area.remove();
  if (isCopied) return true;
  throw new Error('The browser would not copy.');
}

function CopyButton({ event }: { event: AuditEvent }) {
  const { run, result, error } = useAction<true>();
  return (
    <>
      <button
        aria-live="polite"
        onClick={({ currentTarget }) =>
          run(() => copy(JSON.stringify(event, null, 2), currentTarget.parentElement ?? currentTarget))
        }
      >
        {result ? 'Copied' : 'Copy as JSON'}
      </button>
      <InlineError error={error} />
    </>
  );
}

/** A longer title scrolls away with the rest, or it would cover a phone's screen. */
const MAX_PINNED_TITLE = 160;

export function EventPanel({ id }: { id: string }) {
  const { api, navigation } = useSession();
  const dialog = useRef<HTMLDialogElement>(null);
  const query = useDescribe();
  // The id comes from a link, and must not be able to name another route.
  const isId = /^[0-9a-f-]{32,36}$/i.test(id);
  const { data, error, isLoading, reload } = useLoad([id, query], async (signal) => {
    const path = `/${isId ? id : 'not-an-id'}`;
    // What is checked and copied is the record alone.
    const { description, ...event } = await api.json<Described>(path, { query, signal });
    return { description, event };
  });
  const event = isLoading ? undefined : data?.event;
  const title = `${data?.description} ${event?.event_type}`;
  useEffect(() => {
    const opener = document.activeElement;
    dialog.current?.showModal();
    return () => {
      setTimeout(() => restoreFocus(opener, id));
    };
  }, []);
  useEffect(() => dialog.current?.scrollTo(0, 0), [id]);
  const close = (): void => dialog.current?.close();
  return (
    <dialog
      class="panel"
      ref={dialog}
      aria-labelledby="panel-title"
      onClose={() => navigation.go({ event: undefined })}
      onClick={({ target }) => target === dialog.current && close()}
    >
      <header>
        <h2 id="panel-title" class={title.length > MAX_PINNED_TITLE ? 'long' : ''}>
          {event ? (
            <>
              <Sentence event={{ ...event, description: data?.description }} />{' '}
              <small>{shown(event.event_type, 1000)}</small>
            </>
          ) : (
            'Event'
          )}
        </h2>
        <button class="close" aria-label="Close" onClick={close}>
          ×
        </button>
        {event && (
          <div class="actions">
            <Mark value={event.result} />
            <Mark value={event.severity} />
            <CopyButton key={id} event={event} />
          </div>
        )}
      </header>
      <div class="stack body">
        {event && <EventVerification key={`proof ${id}`} id={id} event={event} />}
        {event && (
          <OrAsJson key={id} value={event}>
            <Body event={event} />
          </OrAsJson>
        )}
        {error &&
          (codeOf(error) === 'not_found' ? (
            <MissingEvent key={id} />
          ) : (
            <Failure error={error} retry={reload} />
          ))}
        {!event && !error && <Skeleton label="Loading the event" lines={10} />}
      </div>
    </dialog>
  );
}
