import { useState } from 'preact/hooks';
import { type AuditEvent, relatedOf, type Resource } from '../../event/event.js';
import type { Page, Parameters } from '../api.js';
import { actorKey, clock, number, shown } from '../format.js';
import { useJson, useSession } from '../hooks.js';
import { InlineError, Link, Mark, Skeleton } from '../parts.js';
import { cleared } from './filter-state.js';
import { Sentence, useDescribe } from './sentence.js';
import { storyOf } from './story.js';

function Group({ event, query }: { event: AuditEvent; query: Parameters }) {
  const { isLocalTime, navigation } = useSession();
  const { data, error, isLoading } = useJson<Page>('', { ...query, ...useDescribe(), limit: '8' });
  if (error) return <InlineError error={error} />;
  if (!data || isLoading) return <Skeleton label="Loading related events" lines={3} />;
  return (
    <>
      <ol class="related">
        {data.data.map((each) => (
          <li key={each.id}>
            <span class="time">{clock(each.event_time, isLocalTime).slice(0, 16)}</span>
            <span class="name">
              {each.id === event.id ? (
                <strong>
                  <Sentence event={each} />
                </strong>
              ) : (
                <Link to={{ event: each.id }}>
                  <Sentence event={each} />
                </Link>
              )}
            </span>
            <Mark value={each.result} />
          </li>
        ))}
      </ol>
      <Link to={{ ...cleared(navigation.at), view: undefined, range: 'all', ...query }}>
        Show all in the table
      </Link>
    </>
  );
}

export function StoryLink({ resource: { type, id, name } }: { resource: Resource }) {
  const { at } = useSession().navigation;
  if (typeof type !== 'string' || typeof id !== 'string' || !type || !id) return null;
  return (
    <Link class="story-link name" to={storyOf(at, { type, id })}>
      Everything about {shown(type)} {shown(name ?? id)}
    </Link>
  );
}

const RELATED_SHOWN = 20;

/** What `resource.related` names, each with a link to its timeline. */
export function AlsoAbout({ resource }: { resource: Resource }) {
  const { at } = useSession().navigation;
  const [isWhole, setWhole] = useState(false);
  const all = relatedOf(resource);
  if (all.length === 0) return null;
  return (
    <section>
      <h3>Also about</h3>
      <dl>
        {all.slice(0, isWhole ? undefined : RELATED_SHOWN).map(({ type, id, name }) => (
          <>
            <dt>{shown(type)}</dt>
            <dd>
              <Link to={storyOf(at, { type, id })}>
                {name === undefined ? shown(id) : `${shown(name)} (${shown(id)})`}
              </Link>
            </dd>
          </>
        ))}
      </dl>
      {!isWhole && all.length > RELATED_SHOWN && (
        <button onClick={() => setWhole(true)}>Show all {number(all.length)}</button>
      )}
    </section>
  );
}

/** The history of the event's resource, and what else its actor or its request did. */
export function Related({ event }: { event: AuditEvent }) {
  const { resource, actor, source } = event;
  const impersonator_id = useSession().me.permissions.includes('inspect') && actor.impersonator?.id;
  const groups = Object.entries({
    'Same resource': resource.id && { resource_type: resource.type, resource_id: resource.id },
    'Same actor': actorKey(actor) && { actor: actorKey(actor) },
    'Same impersonator': impersonator_id && { impersonator_id },
    'Same request': source.request_id && { request_id: source.request_id },
  }).flatMap(([label, query]) => (query ? [{ label, query }] : []));
  const [chosen, choose] = useState('');
  const current = groups.find(({ label }) => label === chosen) ?? groups[0];
  if (!current) return null;
  return (
    <section>
      <h3>Related events</h3>
      <div class="ranges" role="group" aria-label="Related by">
        {groups.map(({ label }) => (
          <button aria-pressed={label === current.label} onClick={() => choose(label)}>
            {label}
          </button>
        ))}
      </div>
      <Group event={event} query={current.query} />
    </section>
  );
}
