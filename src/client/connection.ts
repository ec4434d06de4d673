import { createHash } from 'node:crypto';
import http from 'node:http';
import https from 'node:https';
import { text } from 'node:stream/consumers';
import { AuditError, AuditInputError, AuditUnavailableError, messageOf } from '../event/errors.js';
import { parseObject } from '../event/event.js';
import { withDeadline } from '../runtime/deadline.js';
import { MAX_RETRY_AFTER, requestedWait } from '../runtime/retry-after.js';

export interface Call {
  /** Below the log's URL, with its query. Empty for the log itself. */
  path: string;
  /** Unset, the log of the key's own tenant. */
  tenant?: string;
  /** JSON, which makes the call a POST. */
  body?: string;
  /** In milliseconds. */
  timeout: number;
  signal?: AbortSignal;
}

interface Reply {
  status: number;
  headers: http.IncomingHttpHeaders;
  body: Record<string, unknown> | undefined;
}

/** A failure that is no event's fault, and that lasts until an operator acts: a wrong key, role or URL. */
export class ServiceRefusedError extends AuditError {}

export const closed = (): AuditError => new AuditError(503, 'closed', 'The audit client is closed');

const EVERY_TENANT = '*';

/** Whether a failure concerns one tenant alone, so that the others' events can still be sent. */
export const isOfOneTenant = (error: unknown): boolean =>
  error instanceof AuditError && (error.statusCode === 403 || error.code === 'log_damaged');

/** Calls one Annal service. It follows no redirect and uses no proxy, so the key goes to that origin alone. */
export class Connection {
  /** Tells keys apart, and gives none away. */
  readonly keyMark: string;
  private readonly agent: http.Agent;
  private isClosed = false;
  /** What `Retry-After` has asked for, by tenant. */
  private readonly rests = new Map<string | undefined, { until: number; error: AuditError }>();

  constructor(
    readonly url: URL,
    private readonly apiKey: string,
  ) {
    this.keyMark = createHash('sha256').update(`spool ${apiKey}`).digest('hex').slice(0, 8);
    // An idle socket is dropped before the five seconds after which a Node.js server would close it.
    const options = { keepAlive: true, timeout: 4000, maxSockets: 16 };
    this.agent = url.protocol === 'https:' ? new https.Agent(options) : new http.Agent(options);
  }

  /**
   * Resolves to the JSON object of a success. An `AuditInputError` blames the call itself, and an
   * `AuditUnavailableError` is worth another try. While a `Retry-After` lasts, it fails without sending.
   */
  async call(call: Call): Promise<Record<string, unknown>> {
    if (this.isClosed) throw closed();
    const rest = this.restOf(call.tenant);
    if (rest) throw rest.error;
    const reply = await withDeadline(call.timeout, (signal) => this.send(call, signal), call.signal).catch(
      (error: unknown) => {
        throw this.unavailable(messageOf(error));
      },
    );
    if (reply.status >= 200 && reply.status < 300 && reply.body) return reply.body;
    const error = this.errorOf(reply);
    const wait = requestedWait({ retryAfter: reply.headers['retry-after'], date: reply.headers.date });
    const until = performance.now() + Math.min(wait, MAX_RETRY_AFTER);
    if (wait > 0) this.rests.set(isOfOneTenant(error) ? call.tenant : EVERY_TENANT, { until, error });
    throw error;
  }

  /** How many milliseconds to wait after so many failures in a row: a growing time, or what the service asked for. */
  waitAfter(failures: number, tenant?: string): number {
    const backoff = Math.min(25 * 2 ** failures, 1000) * (0.75 + Math.random() / 4);
    return Math.max(backoff, (this.restOf(tenant)?.until ?? 0) - performance.now());
  }

  /** The error for an answer that no Annal service would give. */
  notAnnal(what: string): AuditError {
    const message = `${this.url.href} ${what}. The URL must be that of an Annal service's log, such as https://HOST/audit`;
    return new ServiceRefusedError(503, 'wrong_url', message);
  }

  close(): void {
    this.isClosed = true;
    this.agent.destroy();
  }

  private restOf(tenant: string | undefined): { until: number; error: AuditError } | undefined {
    for (const key of [EVERY_TENANT, tenant]) {
      const rest = this.rests.get(key);
      if (rest && rest.until > performance.now()) return rest;
      this.rests.delete(key);
    }
    return undefined;
  }

  private send({ path, tenant, body }: Call, signal: AbortSignal): Promise<Reply> {
    const headers = {
      'x-api-key': this.apiKey,
      accept: 'application/json',
      ...(tenant !== undefined && { 'x-tenant-id': tenant }),
      ...(body !== undefined && { 'content-type': 'application/json' }),
    };
    const method = body === undefined ? 'GET' : 'POST';
    const options = { method, path: this.url.pathname + path, headers, agent: this.agent, signal };
    return new Promise((resolve, reject) => {
      const request = (this.url.protocol === 'https:' ? https : http).request(
        this.url,
        options,
        (response) => {
          const { statusCode: status = 0, headers } = response;
          text(response).then((whole) => resolve({ status, headers, body: parseObject(whole) }), reject);
        },
      );
      request.on('error', reject).end(body);
    });
  }

  unavailable(cause: string, code = 'service_unavailable'): AuditError {
    return new AuditUnavailableError(
      `The audit service at ${this.url.origin} is unavailable: ${cause}`,
      code,
    );
  }

  /** A gateway's answer has no code of ours. Only its 413 says something about the events. */
  private errorOf({ status, body }: Reply): AuditError {
    const { code, message, statusCode } = body ?? {};
    const isOurs = typeof code === 'string' && typeof message === 'string' && statusCode === status;
    if (status >= 500 || status === 408 || status === 429)
      return isOurs ? this.unavailable(message, code) : this.unavailable(`it answered ${status}`);
    if (isOurs && [400, 409, 413].includes(status)) return new AuditInputError(message, code, status);
    if (status === 413)
      return new AuditInputError('A gateway refused the request as too large', 'request_too_large', 413);
    if (status >= 300 && status < 400) return this.notAnnal(`redirects (${status}), which is not followed`);
    if (!isOurs) return this.notAnnal(`answered ${status}, and not as Annal does`);
    const remedy =
      status === 401
        ? 'Check the API key'
        : status === 404
          ? 'Check the URL'
          : "Check the key's role and tenant";
    return new ServiceRefusedError(
      status,
      code,
      `The audit service at ${this.url.href} answered ${status}: ${message}. ${remedy}`,
    );
  }
}
