import { actorOf, type Caller } from '../../../access/caller.js';
import { fieldOf, textOf } from '../../../access/claim-values.js';
import type { AuditRequest } from '../../../config/module-options.js';
import { DEFAULT_TENANT, isObject, parseObject } from '../../../event/event.js';
import { fold } from '../../../event/query/search.js';
import type { Attribution } from '../../../log/attribution.js';
import type { RouteAudit } from '../decorators.js';
import type { Attributor } from './attributor.js';
import { triedNames } from './claimed-name.js';
import { hasCredentials } from './unnamed-callers.js';

const SIGN_IN_TYPES = ['login', 'user_login', 'oidc_login', 'saml_login'];
/** Where an API that wraps every answer, as in `{ success, data }`, keeps the answer itself. */
const ENVELOPES = ['data', 'result', 'payload'];
const JWT = /^(?:Bearer )?(eyJ[\w-]+)\.(eyJ[\w-]+)\.[\w-]+$/;

/** Whether a success names whoever signed in. Some types do so unasked. */
export const isSignIn = (audit: RouteAudit | null | undefined): boolean =>
  audit ? Boolean(audit.signIn ?? SIGN_IN_TYPES.includes(audit.type)) : false;

/** What is known of a request or a call that has ended. */
export interface Witnessed {
  /** Whoever was behind it, apart from any sign-in. */
  own: Attribution;
  /** Whoever its handler set or identified. */
  setByHandler?(): Promise<Attribution | undefined>;
  /** Whether `own` is whom `identify` named, in a sign-in that has no handler. */
  isIdentified?: boolean;
  /** Whether `own` may be left from an earlier sign-in. */
  isLingering(): boolean;
  /** What it gave, from the handler outwards. Asked only if needed, as the last may have to be waited for. */
  results(): AsyncIterable<unknown> | Iterable<unknown>;
}

export interface SignedIn {
  by: Attribution;
  /** Only a token says so, which may be no more than a challenge, or only a session that may be lingering. */
  isAssumed?: boolean;
  /** The sign-in itself named nobody, so this is whoever was there. */
  isOwn?: boolean;
}

export const answersIn = (result: unknown): unknown[] => [
  result,
  ...ENVELOPES.map((key) => fieldOf(result, key)),
];

/** The host has just made the token, so there is no signature to check. */
function payloadOf(value: unknown): Record<string, unknown> | undefined {
  const encoded = typeof value === 'string' ? JWT.exec(value)?.[2] : undefined;
  return encoded ? parseObject(Buffer.from(encoded, 'base64url').toString()) : undefined;
}

/** A refresh token's subject may be a session, so an access token is read first. */
const rankOf = (key: string): number => (/access/i.test(key) ? 0 : /refresh/i.test(key) ? 2 : 1);

function subjectOf(attributor: Attributor, result: unknown): Caller | undefined {
  const keys = isObject(result) && !ArrayBuffer.isView(result) ? Object.keys(result) : [];
  const values = [result, ...keys.sort((a, b) => rankOf(a) - rankOf(b)).map((key) => fieldOf(result, key))];
  return values
    .map(payloadOf)
    .map((payload) => payload && attributor.readSubject(payload))
    .find(Boolean);
}

function isSamePerson(person: Caller, { actor }: Attribution): boolean {
  const [id, email, name] = ['id', 'email', 'name'].map((key) => textOf(fieldOf(actor, key)));
  if (person.id && id) return person.id === id || fold(person.id) === (email && fold(email));
  if (person.email && email) return fold(person.email) === fold(email);
  return name !== undefined && name === (person.name ?? person.id);
}

const namesOf = ({ actor }: Attribution): string[] =>
  ['id', 'email', 'name'].flatMap((key) => textOf(fieldOf(actor, key)) ?? []).map(fold);

/** Whether a request's user may be left from an earlier sign-in, since its body tries a name that is not theirs. */
export function mayBeLingering(by: Attribution, request: AuditRequest, body: unknown): boolean {
  const [tried, known] = [triedNames(body).map(fold), namesOf(by)];
  // Without credentials, the user can only be one whom a guard has just found by this body.
  if (known.length === 0 || tried.length === 0 || !hasCredentials(request)) return false;
  return !known.some((name) => tried.includes(name));
}

/** The same for a plain method, whose caller counts only if its first argument names them. */
export function isNotNamedBy(by: Attribution, argument: unknown): boolean {
  const ids = [argument, fieldOf(argument, 'id')].flatMap((each) => textOf(each) ?? []);
  const [tried, known] = [[...ids, ...triedNames(argument)].map(fold), namesOf(by)];
  return known.length > 0 && !known.some((name) => tried.includes(name));
}

export async function findSignedIn(
  attributor: Attributor,
  audit: RouteAudit,
  witnessed: Witnessed,
): Promise<SignedIn> {
  const set = await witnessed.setByHandler?.();
  if (set) return { by: set };
  const { own } = witnessed;
  let user: Caller | undefined;
  let subject: Caller | undefined;
  for await (const result of witnessed.results()) {
    const answers = answersIn(result);
    user = answers.map((answer) => attributor.read(fieldOf(answer, 'user'))).find(Boolean);
    subject = user ? undefined : answers.map((answer) => subjectOf(attributor, answer)).find(Boolean);
    if (user ?? subject) break;
  }
  const person = user ?? subject;
  const choosesLog = Boolean(audit.signIn);
  if (!person && witnessed.isIdentified) return { by: own };
  if (!person) return { by: own, isOwn: true, isAssumed: choosesLog && witnessed.isLingering() };
  if (isSamePerson(person, own)) {
    if (!choosesLog) return { by: own };
    // The request's own principal may know more of them, but its impersonator is that of an earlier session.
    const known = Object.entries(actorOf(person)).filter(([, value]) => value !== undefined);
    const { id } = own.actor as Partial<Caller>;
    const actor = {
      ...(own.actor as object),
      impersonator: undefined,
      ...Object.fromEntries(known),
      ...(id && { id }),
    };
    return {
      by: { ...(person.tenant === DEFAULT_TENANT ? own : await attributor.reattribute(own, person)), actor },
    };
  }
  const by = choosesLog ? await attributor.reattribute(own, person) : { ...own, actor: actorOf(person) };
  return { by, isAssumed: !user };
}
