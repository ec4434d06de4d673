import {
  actorOf,
  type Caller,
  findCaller,
  findSessionUser,
  readPerson,
  requestedTenant,
  rolesIn,
} from '../../../access/caller.js';
import { textOf } from '../../../access/claim-values.js';
import type { AuditConfig } from '../../../config/audit-config.js';
import type { AuditOptions, AuditRequest, MaybePromise } from '../../../config/module-options.js';
import { AuditInputError, messageOf } from '../../../event/errors.js';
import { DEFAULT_TENANT, type Source } from '../../../event/event.js';
import { isTenant } from '../../../event/identifiers.js';
import { outsideRequests, whenReady } from '../../../log/ambient.js';
import type { Attribution } from '../../../log/attribution.js';
import type { LogMessages } from '../../../runtime/messages.js';

/** What an attribution was made from. */
interface Basis {
  request: AuditRequest | undefined;
  /** Whoever's tenant chose the log. */
  caller?: Caller;
  isPrincipal?: boolean;
}

/** A symbol, so that a copy of an attribution keeps its basis and JSON does not. */
const BASIS = Symbol('basis');
const basisOf = (by: Attribution): Partial<Basis> => (by as { [BASIS]?: Basis })[BASIS] ?? {};

/** The caller whose tenant chose an attribution's log, if one did. */
export const callerBehind = (by: Attribution): Caller | undefined => basisOf(by).caller;

/** Whether a principal is behind it, and not somebody whom a session or `identify` only names. */
export const hasPrincipal = (by: Attribution): boolean => basisOf(by).isPrincipal === true;

function makeAttribution(
  actor: Caller | undefined,
  tenant: unknown,
  source: Attribution['source'],
  basis: Basis,
): Attribution {
  const name = typeof tenant === 'number' ? String(tenant) : tenant;
  const by = {
    tenant: isTenant(name) ? name : DEFAULT_TENANT,
    actor: actorOf(actor),
    source,
    stray: !isTenant(name),
    ...(actor?.link && { recordedBy: actor.link.maker }),
  };
  return Object.assign(by, { [BASIS]: basis });
}

/** Works out who is behind a request, and which log is theirs. */
export class Attributor {
  constructor(
    private readonly options: AuditOptions,
    private readonly parts: { config: AuditConfig; messages: LogMessages },
  ) {}

  /** Whether a session's organisation is what chooses the log. */
  get followsOrganisations(): boolean {
    return this.options.sessions === true && this.options.claims?.tenant === undefined;
  }

  /** The request's principal, or else whoever its session names. */
  attribute(request: AuditRequest, source: Source): MaybePromise<Attribution> {
    return this.guarded(undefined, source, () =>
      whenReady(findCaller(this.options, request), (caller) => {
        const actor = caller ?? findSessionUser(this.options, request);
        const basis = { request, caller, isPrincipal: caller !== undefined };
        return whenReady(this.tenantOf(caller, request), (tenant) =>
          makeAttribution(actor, tenant, source, basis),
        );
      }),
    );
  }

  /** The same request or call as somebody else's, or nobody's. One with no tenant gets the log that nobody would. */
  reattribute(own: Attribution, person: Caller | undefined): MaybePromise<Attribution> {
    const { request, caller: earlier } = basisOf(own);
    const caller = person?.tenant === DEFAULT_TENANT ? undefined : person;
    const make = (tenant: unknown): Attribution =>
      makeAttribution(person, tenant, own.source, { request, caller });
    if (!caller && !earlier) return make(own.stray ? '' : own.tenant);
    if (!request) return make(caller?.tenant ?? DEFAULT_TENANT);
    return this.guarded(person, own.source, () => whenReady(this.tenantOf(caller, request), make));
  }

  /** What `identify` makes of an attribution. A principal stands, and so does a session's impersonator. */
  identified(own: Attribution, person: Caller | undefined): MaybePromise<Attribution> {
    if (!person || hasPrincipal(own)) return own;
    const impersonator = person.impersonator ?? (own.actor as Partial<Caller> | undefined)?.impersonator;
    return this.reattribute(own, { ...person, impersonator });
  }

  /** A user from a sign-in's result. Undefined if it names nobody. */
  read(user: unknown): Caller | undefined {
    // As text, because the id 0 is not "no user".
    return readPerson(this.options, textOf(user) ?? user);
  }

  /** The subject of a token, by its claims. */
  readSubject(payload: Record<string, unknown>): Caller | undefined {
    // A token's `id` is often its own, or its session's.
    const person = this.read({
      ...payload,
      id: this.options.claims?.id ? payload.id : (payload.sub ?? payload.id),
    });
    const subject = this.read(payload.sub);
    return person ? { ...person, id: person.id ?? subject?.id } : subject;
  }

  /** A user that `identify` was given. */
  require(user: unknown): Caller {
    const person = this.read(user);
    if (person) return person;
    throw new AuditInputError(
      'identify takes an id, or a user with an id, an e-mail or a name. Await a promise first, and set the option claims if the fields have other names',
    );
  }

  private tenantOf(caller: Caller | undefined, request: AuditRequest): unknown {
    if (!caller) return whenReady(this.options.tenant?.(request), (tenant) => tenant ?? DEFAULT_TENANT);
    const requested = requestedTenant(request);
    return requested && rolesIn(caller, requested) ? requested : caller.tenant;
  }

  /** A host's callback that throws must not cost the event, which then has `actor` and an unknown tenant. */
  private guarded(
    actor: Caller | undefined,
    source: Attribution['source'],
    work: () => MaybePromise<Attribution>,
  ): MaybePromise<Attribution> {
    const failed = (error: unknown): Attribution => {
      const { config, messages } = this.parts;
      messages.warn(`The principal or tenant option threw: ${config.redactor.clean(messageOf(error))}`);
      return makeAttribution(actor, '', source, { request: undefined });
    };
    try {
      // No promise unless an option gives one, so that `context()` can answer at once.
      // The options run outside the request: a query of theirs would ask who is behind it, and wait for itself.
      const by = outsideRequests(work);
      return by instanceof Promise ? by.catch(failed) : by;
    } catch (error) {
      return failed(error);
    }
  }
}
