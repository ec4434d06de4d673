import { Catalogue, type EventTypes } from '../event/catalogue.js';
import { type Draft, draftEvent, draftEvents, type DraftContext } from '../event/draft.js';
import { AuditConfigError, AuditInputError, messageOf } from '../event/errors.js';
import { type AuditEvent, DEFAULT_TENANT, isObject } from '../event/event.js';
import { parseTenant } from '../event/identifiers.js';
import type { AuditFilter, AuditQuery } from '../event/query/filter.js';
import { readLinkOptions, type ViewerLink, type ViewerLinkOptions } from '../event/query/link-request.js';
import type { AuditPage } from '../event/query/paging.js';
import { type RedactOptions, Redactor } from '../event/redaction.js';
import type { TypedEventInput } from '../event/typed/define-events.js';
import { readEventTypes } from '../event/typed/event-types.js';
import { requireAllFit, requireFit } from '../runtime/details-check.js';
import type { LogMessages } from '../runtime/messages.js';
import { RemoteLog, type RemoteSettings } from './remote-log.js';
import { MAX_SPOOL_BYTES, parseApiKey, parseServiceUrl } from './service-settings.js';

export interface AuditClientOptions {
  /** The service's log, such as `https://audit.example.org/audit`. */
  url: string;
  /** The role `writer` may record. Reading needs `auditor`. */
  apiKey: string;
  /** The folder in which `enqueue` keeps events until the service has them. */
  spool?: string;
  /** The most that the spool may hold. Default 1 GiB. */
  spoolBytes?: number;
  /** How long `record` may take, retries included, in milliseconds. Default 10,000. */
  timeoutMs?: number;
  /** More secret keys, or `{ keys, except }`. */
  redact?: string[] | RedactOptions;
  /** As for the module: categories, severities, and schemas that details must fit. */
  eventTypes?: EventTypes;
  /** Told of trouble in the background. Default `console`. */
  logger?: LogMessages;
}

export interface ClientTenantOption {
  /** Which log. Default: that of the key's own tenant. */
  tenant?: string;
}

const OPTIONS = ['url', 'apiKey', 'spool', 'spoolBytes', 'timeoutMs', 'redact', 'eventTypes', 'logger'];
const QUERY_TIMEOUT = 35_000;

function atLeast(min: number): (value: unknown) => number {
  return (value) => {
    if (Number.isSafeInteger(value) && (value as number) >= min) return value as number;
    throw new Error(`must be a whole number, ${min} or more`);
  };
}

/** A misspelt option would let secrets through. */
function readRedact(value: unknown): Redactor {
  const options = Array.isArray(value) ? { keys: value } : value;
  const isNames = ([name, names]: [string, unknown]): boolean =>
    names === undefined ||
    (['keys', 'except'].includes(name) &&
      Array.isArray(names) &&
      names.every((key) => typeof key === 'string'));
  if (isObject(options) && Object.entries(options).every(isNames)) return new Redactor(options);
  throw new Error('must be an array of names, or { keys, except } with such arrays');
}

function readLogger(value: unknown): LogMessages {
  const logger = value as LogMessages;
  if (typeof logger.warn === 'function' && typeof logger.error === 'function') return logger;
  throw new Error('must have the methods warn and error, as console does');
}

function readSettings(
  given: AuditClientOptions,
): RemoteSettings & { eventTypes: EventTypes; redactor: Redactor; logger: LogMessages } {
  const options = { ...given };
  const problems = Object.keys(options)
    .filter((name) => !OPTIONS.includes(name))
    .map((name) => `there is no option ${name}. AuditClient takes ${OPTIONS.join(', ')}`);
  const read = <T>(name: keyof AuditClientOptions, parse: (value: unknown) => T, usual?: unknown): T => {
    try {
      return parse(options[name] ?? usual);
    } catch (error) {
      problems.push(`option ${name}: ${messageOf(error)}`);
      return undefined as T;
    }
  };
  const { spool: folder } = options;
  if (folder !== undefined && (typeof folder !== 'string' || folder === ''))
    problems.push("option spool: must be a folder's path");
  const maxBytes = read('spoolBytes', atLeast(8192), MAX_SPOOL_BYTES);
  const settings = {
    url: read('url', parseServiceUrl),
    apiKey: read('apiKey', parseApiKey),
    spool: folder === undefined ? undefined : { folder, maxBytes },
    eventTypes: read('eventTypes', readEventTypes, []),
    redactor: read('redact', readRedact, []),
    logger: read('logger', readLogger, console),
    timeouts: { write: read('timeoutMs', atLeast(100), 10_000), query: QUERY_TIMEOUT },
  };
  if (problems.length > 0) throw new AuditConfigError(problems);
  return settings;
}

/** Options that were not understood would choose the key's own log. */
function tenantOf(options: ClientTenantOption = {}): string | undefined {
  if (!isObject(options) || Object.keys(options).some((name) => name !== 'tenant'))
    throw new AuditInputError("A call's options are { tenant }, and nothing else");
  return options.tenant === undefined ? undefined : parseTenant(options.tenant);
}

/** Writes to an Annal service, and reads from it. Events get their id and time, and are redacted, before they leave. */
export class AuditClient {
  readonly #log: RemoteLog;
  readonly #context: DraftContext;

  constructor(options: AuditClientOptions) {
    const settings = readSettings(options);
    const { redactor, logger } = settings;
    // A draft's tenant is not sent: the call's option, or else the key, chooses the log.
    this.#context = { tenant: DEFAULT_TENANT, catalogue: new Catalogue(settings.eventTypes), redactor };
    this.#log = new RemoteLog(settings, logger);
    this.#log.spool?.start();
  }

  /** Resolves to the event once the service has it. After an `AuditUnavailableError` it may or may not be stored. */
  async record(event: TypedEventInput, options?: ClientTenantOption): Promise<AuditEvent> {
    const draft = this.draft(event);
    return (
      await this.#log.append(tenantOf(options), [draft instanceof Promise ? await draft : draft])
    )[0] as AuditEvent;
  }

  /** Records events in order. One invalid event refuses them all; each 1,000 are stored whole or not at all. */
  async recordMany(events: TypedEventInput[], options?: ClientTenantOption): Promise<AuditEvent[]> {
    if (!Array.isArray(events)) throw new AuditInputError('recordMany takes an array of events');
    const drafts = draftEvents(events, this.#context);
    const checking = requireAllFit(this.#context, events);
    if (checking instanceof Promise) await checking;
    return this.#log.append(tenantOf(options), drafts);
  }

  /** Resolves to the event's id once it is durable in the spool. It is delivered later, also after a restart. */
  async enqueue(event: TypedEventInput, options?: ClientTenantOption): Promise<string> {
    const checked = this.draft(event);
    const draft = checked instanceof Promise ? await checked : checked;
    await this.#log.enqueue(tenantOf(options), draft);
    return draft.id;
  }

  /** Resolves once the service has stored or refused every event given so far. Rejects if it cannot be reached. */
  flush(): Promise<void> {
    return this.#log.flush();
  }

  /** Delivers what it can within `timeoutMs`, and stops. The rest stays in the spool. */
  close(): Promise<void> {
    return this.#log.close();
  }

  /** One page of events, newest first unless the query says otherwise. */
  async query(query: AuditQuery = {}, options?: ClientTenantOption): Promise<AuditPage> {
    return this.#log.query(tenantOf(options), query);
  }

  async count(filter: AuditFilter = {}, options?: ClientTenantOption): Promise<number> {
    return this.#log.count(tenantOf(options), filter);
  }

  async get(id: string, options?: ClientTenantOption): Promise<AuditEvent | null> {
    return this.#log.get(tenantOf(options), id);
  }

  /** A link that reads one tenant's log, within `filters`, for a time. The key needs the role `auditor`. */
  async viewerLink(link: Partial<ViewerLinkOptions> = {}, options?: ClientTenantOption): Promise<ViewerLink> {
    const request = readLinkOptions(link);
    const tenants = new Set([tenantOf(options), 'tenant' in link ? parseTenant(link.tenant) : undefined]);
    const [tenant, other] = [...tenants].filter((name) => name !== undefined);
    if (other) throw new AuditInputError('A link is for one tenant, but two were named');
    return this.#log.viewerLink(tenant, request);
  }

  /** No promise unless the type's schema gives one, so that events keep their order. */
  private draft(event: TypedEventInput): Draft | Promise<Draft> {
    const draft = draftEvent(event, this.#context);
    const checking = requireFit(this.#context, event);
    return checking instanceof Promise ? checking.then(() => draft) : draft;
  }
}
