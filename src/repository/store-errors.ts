import { AuditConfigError, AuditError, AuditUnavailableError, messageOf } from '../event/errors.js';

export const isDenial = (error: unknown): boolean =>
  /denied|not authorized|must be owner/i.test(messageOf(error));

/** Only the message is kept: a driver's error object carries the statement's parameters. */
export function outage(error: unknown): AuditError {
  if (error instanceof AuditError) return error;
  const remedy = isDenial(error) ? "Check the database role's grants" : 'Retry shortly';
  return new AuditUnavailableError(`The audit store is unavailable: ${messageOf(error)}. ${remedy}`);
}

export function queryTimeout(): AuditError {
  return new AuditUnavailableError(
    'The query ran past its time limit. Narrow it, for example with since and until',
    'query_timeout',
  );
}

/** Loads an optional peer, or says what to install. */
export async function loadDriver<T>(packages: string, load: () => Promise<T>): Promise<T> {
  try {
    return await load();
  } catch (error) {
    const { code } = error as { code?: string };
    if (code !== 'ERR_MODULE_NOT_FOUND' && code !== 'MODULE_NOT_FOUND') throw error;
    throw new AuditConfigError([`the chosen store needs a driver. Run: npm install ${packages}`]);
  }
}

/** A limit of our own, for a server that has stopped answering and so enforces none. */
export function within<T>(milliseconds: number, work: PromiseLike<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const limit = setTimeout(
      () => reject(new Error(`no answer within ${milliseconds} ms`)),
      milliseconds,
    ).unref();
    void Promise.resolve(work)
      .then(resolve, reject)
      .finally(() => clearTimeout(limit));
  });
}
