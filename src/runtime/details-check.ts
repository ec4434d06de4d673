import type { DraftContext } from '../event/draft.js';
import { AuditInputError, AuditUnavailableError, quoted } from '../event/errors.js';
import type { AuditEventInput } from '../event/event.js';
import { tidy } from '../event/sentences/phrase.js';
import { type DetailsSchema, keysOf, type Validation } from '../event/typed/details-schema.js';
import { allEnded } from './all-ended.js';
import { waitAtMost } from './deadline.js';

/** In milliseconds. A schema may ask a database, and must not hold up an event for ever. */
const SCHEMA_TIMEOUT = 5000;
const MAX_PATHS = 20;
const MAX_IN_ERROR = 5;

type Rules = Pick<DraftContext, 'catalogue' | 'redactor'>;
type MaybePromise<T> = T | Promise<T>;
type Issues = NonNullable<Validation['issues']>;
/**
 * A client posts `checked` where a second check would refuse a sound event: its details are by then JSON, redacted,
 * and mixed with capture's notes. Only ingest takes that field.
 */
type Written = Pick<AuditEventInput, 'event_type' | 'details'> & { checked?: boolean };

const TIMED_OUT: Issues = [{ message: 'the schema gave no answer in time' }];
/** The error's own message is left out, since it may repeat what it was given. */
const threw = (): Issues => [{ message: 'the schema threw an error' }];

/** No promise unless the schema gives one, so that events keep the order in which they were recorded. */
function findIssues(schema: DetailsSchema, details: unknown): MaybePromise<Issues | undefined> {
  try {
    const result = schema['~standard'].validate(details ?? {});
    if (!('then' in result)) return result.issues;
    const issues = Promise.resolve(result).then((settled) => settled.issues);
    return waitAtMost(SCHEMA_TIMEOUT, issues.catch(threw), TIMED_OUT);
  } catch {
    return threw();
  }
}

/** For capture, which keeps every event: the paths that do not fit, or undefined. `.` is the whole of `details`. */
export async function findInvalidPaths(
  schema: DetailsSchema,
  details: unknown,
): Promise<string[] | undefined> {
  const issues = await findIssues(schema, details);
  const paths = issues && Array.from(issues, (issue) => keysOf(issue).join('.') || '.');
  return paths && [...new Set(paths)].slice(0, MAX_PATHS);
}

function refusal({ redactor }: Rules, type: string, issues: Issues, place: string): Error {
  if (issues === TIMED_OUT) {
    const message = `${place}The schema of ${quoted(type)} gave no answer in time. Nothing was recorded: retry`;
    return new AuditUnavailableError(message, 'schema_timeout');
  }
  const reasons = [...issues].slice(0, MAX_IN_ERROR).map((issue) => {
    const keys = keysOf(issue);
    // Some libraries repeat the value that they refuse.
    const reason = keys.some((key) => redactor.isSecret(key)) ? 'is not valid' : issue.message;
    return `${tidy(redactor.clean(['details', ...keys].join('.')))}: ${tidy(redactor.clean(reason))}`;
  });
  const more = issues.length > MAX_IN_ERROR ? `; and ${issues.length - MAX_IN_ERROR} more` : '';
  const message = `${place}The details do not fit the schema of ${quoted(type)}. ${reasons.join('; ')}${more}`;
  return new AuditInputError(message, 'invalid_event');
}

/** Refuses an event whose details do not fit its type's schema. Draft it first, so that the limits apply. */
export function requireFit(rules: Rules, event: Written, place = ''): MaybePromise<void> {
  const schema = rules.catalogue.find(event.event_type)?.details;
  if (!schema || event.checked) return;
  const judge = (issues: Issues | undefined): void => {
    if (issues) throw refusal(rules, event.event_type, issues, place);
  };
  const found = findIssues(schema, event.details);
  return found instanceof Promise ? found.then(judge) : judge(found);
}

/** The same for a batch. The error names the index of the first bad event. */
export function requireAllFit(rules: Rules, events: Written[]): MaybePromise<void> {
  if (!events.some(({ event_type }) => rules.catalogue.find(event_type)?.details)) return;
  const checks = events.map(async (event, at) => requireFit(rules, event, `Item ${at}: `));
  return allEnded(checks).then(() => undefined);
}
