import {
  AuditConfigError,
  AuditError,
  AuditUnavailableError,
  messageOf,
  StoreRefusedError,
} from '../event/errors.js';
import { DeadlineError, withDeadline } from '../runtime/deadline.js';
import { refusalOf, REFUSALS } from './refusals.js';

/** What the driver said, less any URL's credentials and the command that MongoDB quotes, which holds users' data. */
export function driverText(error: unknown): string {
  return messageOf(error)
    .replace(/(to execute command) \{ (\w+): ("[^"]*")?.*/s, '$1 $2 $3')
    .replace(/:\/\/\S*@/g, '://')
    .replace(/[.\s]+$/, '');
}

/**
 * A driver's error as ours: a 503 that names the cause and the remedy where a retry will not help.
 * Only the message is kept, since the driver's error object carries the statement's parameters.
 * `where` is the setting that names the server, or the path of an embedded store.
 */
export function outage(error: unknown, where?: string): AuditError {
  if (error instanceof AuditError) return error;
  const said = driverText(error);
  const refusal = refusalOf(error);
  if (!refusal) return new AuditUnavailableError(`The audit store is unavailable: ${said}. Retry shortly`);
  return new StoreRefusedError(refusal.cause, said, refusal.remedy(where));
}

/** Whether the store refused for want of a grant. */
export const isDenial = (error: unknown): error is StoreRefusedError =>
  error instanceof StoreRefusedError && error.reason === REFUSALS.grant.cause;

export const isTableMissing = (error: unknown): boolean =>
  error instanceof StoreRefusedError && error.reason === REFUSALS.tables.cause;

export function queryTimeout(): AuditError {
  return new AuditUnavailableError(
    'The query ran past its time limit. Narrow it, for example with since and until',
    'query_timeout',
  );
}

export function foreignEventsError(kind: 'table' | 'collection'): AuditError {
  return new AuditConfigError([
    `the database has a ${kind} audit_events that Annal did not make. Rename it, or set DB_AUDIT to another database`,
  ]);
}

/** How far a client-side time limit lies above the server's own, in milliseconds, so that the server's fires first. */
export const TIMEOUT_GRACE = 500;

/** A client-side time limit, for a server that has stopped answering and so enforces none. */
export function within<T>(milliseconds: number, work: PromiseLike<T>): Promise<T> {
  return withDeadline(milliseconds, async () => work).catch((error: unknown) => {
    throw error instanceof DeadlineError ? new Error(`no answer within ${milliseconds} ms`) : error;
  });
}
