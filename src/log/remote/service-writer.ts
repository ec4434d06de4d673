import { LRUCache } from 'lru-cache';
import { ServiceRefusedError } from '../../client/connection.js';
import type { RemoteLog } from '../../client/remote-log.js';
import type { AuditConfig } from '../../config/audit-config.js';
import type { Draft } from '../../event/draft.js';
import { StoreRefusedError } from '../../event/errors.js';
import { type AuditEvent, type AuditEventInput, DEFAULT_TENANT } from '../../event/event.js';
import { type LogMessages, ReportOnce } from '../../runtime/messages.js';
import type { Attribution } from '../attribution.js';
import { EventWriter } from '../write/event-writer.js';
import { SpoolBuffer } from './spool-buffer.js';

/** What `GET /audit/me` says of a key. */
export interface KeyFacts {
  tenant: string;
  tenants: Record<string, string[]>;
  roles: string[];
  permissions: string[];
  has_log?: boolean;
}

/** In milliseconds: how long a refusal of the key stands without asking again. The service records each attempt. */
const REFUSAL_LASTS = 10_000;

/** An application's `default` is the key's own tenant, so that one with no tenants works with any key. */
export const askedTenant = (tenant: string): string | undefined =>
  tenant === DEFAULT_TENANT ? undefined : tenant;

/** Nest would pass the service's 401 on to the host's client, as if their own credentials were wrong. */
export const asOutage = ({ message }: ServiceRefusedError): StoreRefusedError =>
  new StoreRefusedError(
    'the audit service refuses this application',
    message,
    'Check DB_AUDIT and AUDIT_API_KEY',
  );

/** Writes to an Annal service. Its buffer is the spool. */
export class ServiceWriter extends EventWriter {
  readonly buffer: SpoolBuffer;
  /** Events since start-up whose callers were told that the service did not take them. */
  failed = 0;
  private readonly refusals = new LRUCache<string, Error>({ max: 1000, ttl: REFUSAL_LASTS });
  private readonly problems: ReportOnce;
  private key: KeyFacts | undefined;

  constructor(
    private readonly remote: RemoteLog,
    { config, messages }: { config: AuditConfig; messages: LogMessages },
  ) {
    super(config);
    this.problems = new ReportOnce(messages);
    this.buffer = new SpoolBuffer({
      messages,
      timeout: config.writeDeadline,
      spool: (draft) => remote.enqueue(askedTenant(draft.tenant), draft),
      draftLoss: (tenant, count) => this.draftLoss(tenant, count),
      keepLoss: (draft) => this.keep(draft),
    });
  }

  async append(draft: Draft): Promise<{ event: AuditEvent }> {
    return (await this.appendAll(draft.tenant, [draft]))[0] as { event: AuditEvent };
  }

  async appendAll(tenant: string, drafts: Draft[]): Promise<{ event: AuditEvent }[]> {
    const standing = this.refusals.get(tenant);
    if (standing) {
      this.failed += drafts.length;
      throw standing;
    }
    try {
      return (await this.remote.append(askedTenant(tenant), drafts)).map((event) => ({ event }));
    } catch (error) {
      this.failed += drafts.length;
      if (!(error instanceof ServiceRefusedError)) throw error;
      this.problems.report(error.message);
      if ([401, 403].includes(error.statusCode)) this.refusals.set(tenant, asOutage(error));
      throw asOutage(error);
    }
  }

  /** By the spool, since start-up records some of these and must not wait for the service. */
  recordOwn(input: AuditEventInput, by: Attribution): Promise<void> {
    return this.keep(this.draftOwn(input, by));
  }

  /** The name may be a stranger's, and the service would record each question that the key may not ask. */
  async hasLog(tenant: string): Promise<boolean> {
    const { tenants } = (this.key ??= await this.askAboutKey());
    if (!Object.hasOwn(tenants, tenant) && !Object.hasOwn(tenants, '*')) return false;
    return (await this.askAboutKey(tenant)).has_log === true;
  }

  /** One attempt, with no retry. */
  askAboutKey(tenant?: string, signal?: AbortSignal): Promise<KeyFacts> {
    return this.remote.ask<KeyFacts>({ tenant, path: '/me', signal }, 'permissions');
  }

  /** Spools a notice whatever the bound. If the disk fails, the service may still take it. */
  private async keep(draft: Draft): Promise<void> {
    await this.remote.enqueue(askedTenant(draft.tenant), draft, true).catch(() => this.append(draft));
  }
}
