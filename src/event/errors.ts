/** The base of every error Annal raises. `statusCode` and `code` are what HTTP callers see. */
export class AuditError extends Error {
  constructor(
    readonly statusCode: number,
    readonly code: string,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
    this.name = new.target.name;
  }
}

export const hasCode = (error: unknown, code: string): boolean =>
  error instanceof AuditError && error.code === code;

/** Bad input. The same call will fail again. */
export class AuditInputError extends AuditError {
  constructor(message: string, code = 'invalid_input', statusCode = 400) {
    super(statusCode, code, message);
  }
}

/** An outage or overload. A write may or may not have been stored: retry it with the same event id. */
export class AuditUnavailableError extends AuditError {
  constructor(message: string, code = 'store_unavailable', options?: ErrorOptions) {
    super(503, code, message, options);
  }
}

/** An outage that lasts until an operator acts, as with a wrong password. `said` is the store's own message. */
export class StoreRefusedError extends AuditUnavailableError {
  override readonly name = AuditUnavailableError.name;

  constructor(
    readonly reason: string,
    readonly said: string,
    remedy: string,
  ) {
    super(`The audit store is unavailable: ${reason} (${said}). ${remedy}`);
  }
}

/** What to tell a host's own clients after a 503. The store's names and messages are not for them. */
export function adviceAfter(error: unknown): string {
  if (!(error instanceof StoreRefusedError)) return 'Retry shortly';
  return `An operator must mend the audit store: ${error.reason}. The server's log has the remedy`;
}

/** The store holds something that no trusted key signed. It needs an operator, not a retry. */
export class AuditTamperError extends AuditError {
  constructor(message: string) {
    super(503, 'log_damaged', message);
  }
}

export function damaged(tenant: string, what: string): AuditTamperError {
  return new AuditTamperError(
    `The log of tenant ${tenant} is damaged: ${what}. Run auditcli verify to see how, and auditcli resume to write again`,
  );
}

export const NO_SUCH_EVENT = 'No event that you may read has this id';

/** The settings are wrong. Lists every problem found. */
export class AuditConfigError extends AuditError {
  constructor(readonly problems: string[]) {
    const list = problems.length === 1 ? problems.join('') : problems.map((line) => `\n  - ${line}`).join('');
    super(500, 'misconfigured', `The audit log is misconfigured: ${list}`);
  }
}

/** The text of anything thrown. Node reports a refused connection as an AggregateError with no message. */
export function messageOf(error: unknown): string {
  const { message, code } = (error ?? {}) as { message?: unknown; code?: unknown };
  if (typeof message === 'string' && message) return message;
  return typeof code === 'string' ? code : String(error);
}

/** Quotes a caller's text for an error message, short and with control characters escaped. */
export function quoted(text: string): string {
  return JSON.stringify(text.length > 80 ? `${text.slice(0, 80)}…` : text);
}
