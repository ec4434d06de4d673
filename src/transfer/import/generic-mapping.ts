import { quoted } from '../../event/errors.js';
import { ACTOR_TYPES, isObject, type Result, RESULTS, type Severity } from '../../event/event.js';
import { parseExactJson } from '../../event/exact-json.js';
import { setOwn } from '../../event/json-copy.js';
import { invalid } from '../../event/parts.js';
import { NAMES, squash } from './field-names.js';

/** An event as a mapping gives it, before its time is read and the usual checks are made. */
export type Mapped = Record<string, unknown>;

const words = <T>(value: T, list: string): [string, T][] => list.split(' ').map((word) => [word, value]);
const RESULT_WORDS = new Map<string, Result>([
  ...RESULTS.map((result): [string, Result] => [result, result]),
  ...words<Result>('success', 'true yes y 1 ok succeeded successful allow allowed granted'),
  ...words<Result>('failure', 'false no n 0 fail failed'),
  ...words<Result>('forbidden', 'deny denied blocked'),
  ...words<Result>('unauthorized', 'unauthorised unauthenticated'),
]);
export const SEVERITY_WORDS = new Map<string, Severity>([
  ...words<Severity>('info', 'info informational debug low notice'),
  ...words<Severity>('warning', 'warning warn medium'),
  ...words<Severity>('critical', 'critical high error fatal'),
]);

const isScalar = (value: unknown): value is string | number =>
  typeof value === 'string' || typeof value === 'number';
const wordOf = (value: unknown): string =>
  isScalar(value) || typeof value === 'boolean' ? String(value).trim().toLowerCase() : '';
const isStatus = (value: unknown): boolean => /^[1-5]\d\d$/.test(wordOf(value));

/** A record's fields by any spelling of their names. What is never taken is left over for `details`. */
class Fields {
  private readonly keys = new Map<string, string>();
  private readonly taken = new Set<string>();

  constructor(private readonly record: Record<string, unknown>) {
    for (const key of Object.keys(record).reverse()) this.keys.set(squash(key), key);
  }

  take(names: string[], accepts: (value: unknown) => boolean = isScalar): unknown {
    for (const name of names) {
      const key = this.keys.get(name);
      const value = key === undefined || this.taken.has(key) ? undefined : this.record[key];
      if (key === undefined || value === undefined || value === null || value === '' || !accepts(value))
        continue;
      this.taken.add(key);
      return value;
    }
    return undefined;
  }

  id(names: string[]): unknown {
    const value = this.take(names);
    if (/^\d[.,]\d+E\+\d\d$/.test(String(value)))
      invalid(`the id ${quoted(String(value))} has been rounded by a spreadsheet. Export it again, as text`);
    return value;
  }

  nested(names: string[]): Fields {
    return new Fields((this.take(names, isObject) ?? {}) as Record<string, unknown>);
  }

  get rest(): [string, unknown][] {
    return Object.entries(this.record).filter(([key]) => !this.taken.has(key));
  }
}

/** CSV cells, and some JSON exports, hold objects as text. */
export function fromJsonText(value: unknown, name: string): unknown {
  if (typeof value !== 'string' || !/^\s*\{/.test(value)) return value;
  try {
    return parseExactJson(value);
  } catch {
    return invalid(`${name} starts like JSON, but is not valid`);
  }
}

function actorNamed(value: unknown): object {
  if (!isScalar(value)) return {};
  const [, type, id] = /^(user|service):(.+)$/.exec(String(value)) ?? [];
  if (id) return { type, id };
  if (/^(system|anonymous)$/.test(wordOf(value))) return { type: wordOf(value) };
  return { [/^\S+@\S+$/.test(String(value)) ? 'email' : /^\d+$/.test(String(value)) ? 'id' : 'name']: value };
}

const defined = (fields: object): object =>
  Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined));

function readActor(fields: Fields, nested: Fields): object {
  const isType = (value: unknown): boolean => (ACTOR_TYPES as readonly string[]).includes(wordOf(value));
  const actor = defined({
    type: wordOf(nested.take(['type'], isType) ?? fields.take(['actortype'], isType)) || undefined,
    id: nested.id(['id', ...NAMES.actorId]) ?? fields.id(NAMES.actorId),
    name: nested.take(['name', ...NAMES.actorName]) ?? fields.take(NAMES.actorName),
    email: nested.take(NAMES.actorEmail) ?? fields.take(NAMES.actorEmail),
    client_id: nested.id(NAMES.clientId) ?? fields.id(NAMES.clientId),
    api_key_hash: [nested, fields]
      .map((from) => from.take(NAMES.apiKeyHash, (value) => /^[0-9a-f]{64}$/.test(wordOf(value))))
      .find(Boolean),
  });
  const fits = (value: unknown): boolean =>
    isScalar(value) && !Object.keys(actorNamed(value)).some((key) => key in actor);
  return { ...actorNamed(fields.take(NAMES.actor, fits)), ...actor };
}

function readOutcome(fields: Fields): { status?: number; result?: Result } {
  const status = fields.take([...NAMES.status, ...NAMES.result], isStatus);
  const word =
    fields.take(NAMES.result, (value) => wordOf(value) !== '') ??
    fields.take(['status'], (value) => /\D/.test(wordOf(value)) && RESULT_WORDS.has(wordOf(value)));
  const result = RESULT_WORDS.get(wordOf(word));
  // Left unread, it would count as a success.
  if (word !== undefined && !result)
    invalid(`the result ${quoted(wordOf(word))} is not known. Use one of ${RESULTS.join(', ')}`);
  return { status: status === undefined ? undefined : Number(status), result };
}

function readChanges(fields: Fields, details: Fields): object | undefined {
  const isChanges = (value: unknown): boolean =>
    isObject(value) && Object.keys(value).every((key) => ['fields', 'before', 'after'].includes(key));
  const given = fields.take(['changes'], (value) => isChanges(fromJsonText(value, 'changes')));
  if (given) return fromJsonText(given, 'changes') as object;
  const [before, after] = [
    ['oldvalues', 'before'],
    ['newvalues', 'after'],
  ].map((names) => fields.take(names, isObject) ?? details.take(names, isObject));
  const isNames = (value: unknown): boolean =>
    Array.isArray(value) && value.every((name) => typeof name === 'string');
  return before || after ? { before, after, fields: details.take(['changedfields'], isNames) } : undefined;
}

function readTime(fields: Fields): unknown {
  const time = fields.take(NAMES.time);
  const clock = /\d:\d|^\d+$/.test(String(time))
    ? undefined
    : fields.take(['time'], (value) => /^\d\d?:\d\d/.test(wordOf(value)));
  return isScalar(time) && isScalar(clock) ? `${time} ${clock}` : time;
}

/** Maps the usual field names. Whatever has no place of its own goes into `details`. */
export function mapGeneric(record: Record<string, unknown>): Mapped {
  const fields = new Fields(record);
  const [actor, source, resource] = [
    fields.nested(NAMES.actor),
    fields.nested(['source']),
    fields.nested(NAMES.resource),
  ];
  const given =
    fromJsonText(
      fields.take(NAMES.details, () => true),
      'details',
    ) ?? {};
  const details = new Fields(
    isObject(given) ? given : { [typeof given === 'string' ? 'message' : 'value']: given },
  );
  const fromAny = (names: string[]): unknown => source.take(names) ?? actor.take(names) ?? fields.take(names);
  const event = {
    event_type:
      fields.take(NAMES.type) ?? invalid('the record has no event type: no event_type, action or event'),
    event_time: readTime(fields),
    category: fields.take(NAMES.category),
    severity: SEVERITY_WORDS.get(
      wordOf(fields.take(NAMES.severity, (value) => SEVERITY_WORDS.has(wordOf(value)))),
    ),
    ...readOutcome(fields),
    actor: readActor(fields, actor),
    source: {
      ip: fromAny(NAMES.ip),
      user_agent: fromAny(NAMES.userAgent),
      request_id: fromAny(NAMES.requestId),
    },
    resource: {
      type: resource.take(['type']) ?? fields.take([...NAMES.resourceType, ...NAMES.resource]),
      id: resource.id(['id']) ?? fields.id(NAMES.resourceId),
      name: resource.take(['name']) ?? fields.take(NAMES.resourceName),
      route: resource.take(NAMES.route) ?? fields.take(NAMES.route),
      method: resource.take(NAMES.method) ?? fields.take(NAMES.method),
    },
    changes: readChanges(fields, details),
  };
  const nestedRest = Object.entries({ actor, source, resource }).flatMap(
    ([name, { rest }]): [string, unknown][] => (rest.length > 0 ? [[name, Object.fromEntries(rest)]] : []),
  );
  const all: Record<string, unknown> = Object.fromEntries(details.rest);
  for (const [key, value] of [...fields.rest, ...nestedRest]) {
    let name = key;
    while (Object.hasOwn(all, name)) name = `original_${name}`;
    setOwn(all, name, value);
  }
  return {
    ...event,
    event_type: isScalar(event.event_type) ? String(event.event_type).trim() : '',
    details: all,
  };
}
