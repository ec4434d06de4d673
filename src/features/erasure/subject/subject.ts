import { AuditInputError } from '../../../event/errors.js';
import type { Actor, AuditEvent, AuditEventInput } from '../../../event/event.js';
import type { EventReader } from '../../../log/read/event-reader.js';
import { toEvent } from '../../../log/read/event-rows.js';
import type { LogParts } from '../../log-parts.js';
import { type Candidate, findCandidates, type Plan, planErasure, setAsideOf } from '../erasure-plan.js';
import { findPerson } from '../person/find-person.js';
import type { Person } from '../person/person.js';
import { theirContent } from './their-content.js';

/** A person in one tenant's log. */
export interface Subject extends Plan {
  tenant: string;
  person: Person;
  /** The names that hold events of theirs, each with the last position of one. */
  ends: Map<string, number>;
  /** What to record before any event is shown. */
  record: AuditEventInput;
}

export interface SubjectEvent extends AuditEvent {
  /** What is left out, in whole or in part, as it may be somebody else's. */
  withheld: ('actor' | 'source' | 'content')[];
}

/**
 * The record must not outlast an erasure. So it names them where erasure takes each word for a user's id, and in a
 * list, which ties no id to an address. A log that does not know them, or no longer does, does not learn of them.
 */
const recordOf = (person: Person, events: number): AuditEventInput => ({
  event_type: 'audit_subject_export',
  details: { events, ...(events > 0 && { user_ids: person.identifiers }) },
});

/** Whom `who` means in each log. All are found before anything is shown, as a name may mean several people. */
export async function* findSubjects(
  { reader, repository }: LogParts<'reader' | 'repository'>,
  tenants: string[],
  who: string,
): AsyncGenerator<Subject> {
  if (who.trim() === '') throw new AuditInputError('--actor needs an id, a name or an e-mail');
  const names = await repository.listTenants();
  for (const tenant of tenants) {
    const person = await findPerson(reader.rows, tenant, who.trim().toWellFormed());
    const plan = await planErasure(reader, tenant, person);
    const ends = new Map<string, number>();
    let events = 0;
    for (const name of [tenant, ...setAsideOf(tenant, names)]) {
      const { actor, content } = (name === tenant ? plan : await planErasure(reader, name, person)).positions;
      const count = new Set([...actor, ...content]).size;
      if (count > 0) ends.set(name, Math.max(actor.at(-1) ?? 0, content.at(-1) ?? 0));
      events += count;
    }
    yield { ...plan, tenant, person, ends, record: recordOf(person, events) };
  }
}

/** An event as the person may see it. */
function shown({ row, parts, actor: found }: Candidate, person: Person): SubjectEvent {
  const event = toEvent(row, parts);
  const { actor } = parts;
  const isActor = found === actor;
  // The source is that of whoever really acted: the impersonator, or a stranger who only claimed their address.
  const hasActed = isActor
    ? actor.type !== 'anonymous' &&
      (!actor.impersonator || person.is({ ...actor.impersonator, type: 'user' }))
    : found !== undefined;
  if (isActor && hasActed) return { ...event, withheld: [] };

  const theirs: Actor = isActor ? { ...actor, ...(actor.impersonator && { impersonator: {} }) } : {};
  const content = theirContent(parts, row.seq, person, isActor);
  const isWhole =
    JSON.stringify(content) ===
    JSON.stringify({ resource: parts.resource, details: parts.details, changes: parts.changes });
  return {
    ...event,
    actor: hasActed ? { impersonator: actor.impersonator } : theirs,
    source: hasActed ? event.source : {},
    ...content,
    recorded_by: null,
    // With its salt, a part's hash would confirm a guess at what is left out.
    integrity: {
      ...event.integrity,
      actor_salt: null,
      content_salt: isWhole ? event.integrity.content_salt : null,
    },
    withheld: [
      ...(isActor && !actor.impersonator ? [] : (['actor'] as const)),
      ...(hasActed ? [] : (['source'] as const)),
      ...(isWhole ? [] : (['content'] as const)),
    ],
  };
}

/** The events that an erasure would have matched when `subject` was found, oldest first. */
export async function* subjectEvents(
  reader: EventReader,
  { person, ends }: Subject,
): AsyncGenerator<SubjectEvent[]> {
  for (const [name, end] of ends) {
    for await (const candidates of findCandidates(reader, name, person)) {
      yield candidates
        .filter(
          ({ row, actor, isMentioned, isKept }) => row.seq <= end && (actor ?? (isMentioned && !isKept)),
        )
        .map((candidate) => shown(candidate, person));
    }
  }
}
