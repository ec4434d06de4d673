import { Inject, Injectable, Logger, type OnApplicationShutdown } from '@nestjs/common';
import { Coverage, type CoverageEntry, Outboxes } from './capture/index.js';
import type { MaybePromise } from './config/module-options.js';
import { draftEvent } from './event/draft.js';
import { AuditConfigError, AuditInputError } from './event/errors.js';
import { type AuditEvent, type IdInput } from './event/event.js';
import { parseTenant } from './event/identifiers.js';
import {
  type AuditFilter,
  type AuditQuery,
  FILTER_NAMES,
  Parameters,
  parseFilter,
  readFilter,
  type WithDetails,
} from './event/query/filter.js';
import { readLinkOptions, type ViewerLink, type ViewerLinkOptions } from './event/query/link-request.js';
import { type AuditPage, QUERY_NAMES, readPaging } from './event/query/paging.js';
import { parseDuration, parseWhen } from './event/time.js';
import type { TypedEventInput } from './event/typed/define-events.js';
import { Archive } from './evidence/archive.js';
import type { Eraser, EraseReport, EraseRequest } from './features/erasure/index.js';
import type { LogParts } from './features/log-parts.js';
import type { ReadRecorder } from './features/reads/index.js';
import type { Purger } from './features/retention/index.js';
import { LinkMaker } from './features/viewer-links/index.js';
import { currentAttribution, currentRequest, whenReady } from './log/ambient.js';
import type { Attribution } from './log/attribution.js';
import { noStore, onlyOnService } from './log/open-store.js';
import {
  DESCRIBE_NAMES,
  type DescribedEvent,
  type DescribeOptions,
  type Describer,
  readDescribe,
} from './log/describer.js';
import { type ResourceState, stateOf, type StateOptions } from './log/read/resource-state.js';
import { ServiceLog } from './log/remote/service-log.js';
import { type AuditAttribution, type CurrentAttribution, currentContext, runAs } from './log/run-as.js';
import type { VerifyOptions, VerifyReport } from './log/verify/verifier.js';
import { requireAllFit, requireFit } from './runtime/details-check.js';
import { ReportOnce } from './runtime/messages.js';

export interface TenantOption {
  /** Which log. Default: the current request's tenant, else `default`. */
  tenant?: string;
}

export interface PurgeOptions extends TenantOption {
  /** A duration, such as `2y`. */
  olderThan?: string | number;
  /** Or a time. */
  before?: string | number | Date;
  /** A new file to write the events to first, with proofs. */
  archive?: string;
  dryRun?: boolean;
}

/** The provider of what the service is built from; null with `DB_AUDIT=none`. */
export const SERVICE_PARTS = 'ANNAL_SERVICE_PARTS';

export type ServiceParts = OwnLog | ServiceLog;

/** A log in the application's own store. */
interface OwnLog extends LogParts<
  'jobs' | 'config' | 'repository' | 'clock' | 'reader' | 'writer' | 'verifier'
> {
  describer: Describer;
  purger: Purger;
  eraser: Eraser;
  reads: ReadRecorder;
  close(): Promise<void>;
}

/**
 * The log, for application code. It has full privilege: roles and ownership apply to the HTTP routes only.
 * With `DB_AUDIT=none`, recording does nothing and reading throws a 501. With a service, the API key sets the limits.
 */
@Injectable()
export class AuditService implements OnApplicationShutdown {
  private readonly warnings = new ReportOnce(new Logger('Annal'), 'warn');

  constructor(
    @Inject(SERVICE_PARTS) private readonly log: ServiceParts | null,
    @Inject(Outboxes) private readonly outboxes?: Outboxes | null,
    @Inject(Coverage) private readonly handlers?: Coverage,
    @Inject(LinkMaker) private readonly links?: LinkMaker,
  ) {}

  /**
   * Resolves to the event once it is durable, in either mode. Inside a request the actor, tenant and source
   * are filled in; outside one the actor is `system`.
   */
  async record(event: TypedEventInput, options?: TenantOption): Promise<AuditEvent | null> {
    if (!this.log) return null;
    const found = this.attribution(options);
    const draft = draftEvent(event, this.log.writer.context(found instanceof Promise ? await found : found));
    const checking = requireFit(this.log.config, event);
    if (checking instanceof Promise) await checking;
    return (await this.log.writer.append(draft)).event;
  }

  /** Records events in order. One invalid event refuses them all; each 1,000 are stored whole or not at all. */
  async recordMany(events: TypedEventInput[], options?: TenantOption): Promise<AuditEvent[]> {
    if (!this.log) return [];
    if (!Array.isArray(events)) throw new AuditInputError('recordMany takes an array of events');
    const by = await this.attribution(options);
    const drafts = this.log.writer.draftAll(events, by);
    const checking = requireAllFit(this.log.config, events);
    if (checking instanceof Promise) await checking;
    return (await this.log.writer.appendAll(by.tenant, drafts)).map(({ event }) => event);
  }

  /**
   * Writes an event in your own transaction, so that it reaches the log exactly if that commits. Resolves to
   * its id. `transaction` is a TypeORM `EntityManager` or `QueryRunner`, or a Mongoose session.
   */
  async stage(event: TypedEventInput, transaction: object, options?: TenantOption): Promise<string | null> {
    if (!this.log) return null;
    const draft = draftEvent(event, this.log.writer.context(await this.attribution(options)));
    await requireFit(this.log.config, event);
    if (await this.outboxes?.stage([draft], transaction)) return draft.id;
    throw new AuditConfigError([
      "stage needs AuditTypeOrmModule or AuditMongooseModule for the transaction's database",
    ]);
  }

  /**
   * Runs `work`, and gives all that is recorded inside it this actor, tenant and source. Returns what it returns.
   * A query or observable that it returns runs inside it too.
   */
  runAs<T>(attribution: AuditAttribution, work: () => PromiseLike<T>): Promise<T>;
  runAs<T>(attribution: AuditAttribution, work: () => T): T;
  runAs(attribution: AuditAttribution, work: () => unknown): unknown {
    return runAs(attribution, work);
  }

  /**
   * Says whose request this is, where it has no principal. `user` is read as `request.user` would be, and gets
   * no access to the log by it. Null and undefined change nothing.
   */
  identify(user: object | IdInput | null | undefined): void {
    if (!this.log || user === null || user === undefined) return;
    const request = currentRequest();
    if (request?.identify) request.identify(user);
    else this.warnings.report('identify was called outside a request, and names nobody. In a job, use runAs');
  }

  /** The current actor, tenant and source as plain JSON, to put in a job's payload and give to `runAs`. */
  context(): CurrentAttribution {
    return currentContext();
  }

  /** Each of the host's handlers, and whether calling it leaves an event. */
  coverage(): CoverageEntry[] {
    return this.handlers?.list() ?? [];
  }

  /**
   * One page of events, newest first unless the query says otherwise. `describe` gives each its sentence.
   * The whole page is held in memory.
   */
  query(
    query: WithDetails<AuditQuery & DescribeOptions & { describe: true }>,
    options?: TenantOption,
  ): Promise<Omit<AuditPage, 'data'> & { data: DescribedEvent[] }>;
  query(
    query?: WithDetails<AuditQuery & DescribeOptions & { describe?: boolean }>,
    options?: TenantOption,
  ): Promise<AuditPage>;
  async query(query: AuditQuery = {}, options?: TenantOption): Promise<AuditPage> {
    const parameters = new Parameters(query, [...QUERY_NAMES, ...DESCRIBE_NAMES]);
    const log = this.open();
    const [scope, asked] = [await this.read('query', parameters, options), readDescribe(parameters)];
    const page =
      log instanceof ServiceLog
        ? await log.reader.query(scope.tenant, parameters)
        : await log.reader.query(scope, readFilter(parameters), readPaging(parameters));
    if (!asked) return page;
    return { ...page, data: await log.describer.describe(page.data, { ...asked, tenant: scope.tenant }) };
  }

  /** An event as a sentence. It is made now, with the names that `labels` gives, and is never stored. */
  async describe(event: AuditEvent, options: DescribeOptions = {}): Promise<string> {
    const { describer } = this.open();
    if (!Array.isArray(event?.erased))
      throw new AuditInputError('describe takes a stored event, as record, get and query give it');
    const asked = readDescribe(new Parameters({ ...options, describe: true }, DESCRIBE_NAMES));
    const [described] = await describer.describe([event], { ...asked, tenant: event.tenant });
    return described?.description ?? '';
  }

  async count(filter: WithDetails<AuditFilter> = {}, options?: TenantOption): Promise<number> {
    const [log, scope] = [
      this.open(),
      await this.read('count', new Parameters(filter, FILTER_NAMES), options),
    ];
    return log instanceof ServiceLog
      ? log.reader.count(scope.tenant, filter)
      : log.reader.count(scope, parseFilter(filter));
  }

  async get(id: string, options?: TenantOption): Promise<AuditEvent | null> {
    const [log, scope] = [this.open(), await this.read('get', { id }, options)];
    return log instanceof ServiceLog ? log.reader.get(scope.tenant, id) : log.reader.get(scope, id);
  }

  /** A resource as it was at a time, rebuilt from its events' `changes`. */
  async state(
    type: string,
    id: IdInput,
    { tenant, ...point }: StateOptions & TenantOption = {},
  ): Promise<ResourceState> {
    const scope = await this.read('state', { resource_type: type, resource_id: id }, { tenant });
    const log = this.open();
    if (log instanceof ServiceLog) return log.reader.state(scope.tenant, { type, id }, point);
    return stateOf(log, scope.tenant, { type, id }, point);
  }

  /** A link that reads one tenant's log, within `filters`, for a time. Whoever has it needs no other credential. */
  async viewerLink(options: ViewerLinkOptions): Promise<ViewerLink> {
    const request = readLinkOptions(options);
    const tenant = parseTenant(options.tenant);
    const log = this.open();
    if (log instanceof ServiceLog) return log.reader.viewerLink(tenant, request);
    if (!this.links) throw noStore();
    return this.links.make(request, await this.attribution({ tenant }));
  }

  /** Checks a tenant's whole log. Damage is reported, not thrown. */
  async verify(options: VerifyOptions & TenantOption = {}): Promise<VerifyReport> {
    const [log, { tenant }] = [this.open(), await this.scope(options)];
    return log instanceof ServiceLog
      ? log.reader.verify(tenant, options)
      : log.verifier.verifyLog(tenant, options);
  }

  /** Removes the oldest events, by `created_at`, and resolves to how many. The minimum retention does not apply. */
  async purge({ before, olderThan, archive: path, dryRun, ...options }: PurgeOptions): Promise<number> {
    if ((before === undefined) === (olderThan === undefined))
      throw new AuditInputError('purge takes either before or olderThan');
    const [unknown] = Object.keys(options).filter((name) => name !== 'tenant');
    if (unknown)
      throw new AuditInputError(`purge takes no filter such as ${unknown}: only the oldest events can go`);
    const time =
      olderThan === undefined
        ? parseWhen(before, 'before').time
        : this.own('purge').clock.nowForRemoval() - parseDuration(olderThan, 'olderThan');
    const archive = path === undefined ? undefined : new Archive(path);
    return this.own('purge')
      .purger.purge({ before: time, by: await this.scope(options), dryRun, archive })
      .finally(() => archive?.close());
  }

  /** Erases a person: the actor part of their events, and the content of events that mention them. */
  async erase(request: EraseRequest & TenantOption): Promise<EraseReport> {
    return this.own('erase').eraser.erase(request, await this.scope(request));
  }

  /** Runs after the HTTP server has closed, so the last requests' events are drained too. */
  async onApplicationShutdown(): Promise<void> {
    await this.log?.close();
  }

  private open(): ServiceParts {
    if (!this.log) throw noStore();
    return this.log;
  }

  private own(command: 'purge' | 'erase'): OwnLog {
    const log = this.open();
    if (log instanceof ServiceLog) throw onlyOnService(command, `Run auditcli ${command} on its store`);
    return log;
  }

  /** The scope of a read. One on behalf of a request or a job is recorded as theirs; a service records its clients'. */
  private async read(method: string, given: object, options: TenantOption | undefined): Promise<Attribution> {
    const { log } = this;
    const isForSomebody = currentRequest() !== undefined;
    const by = await this.scope(options);
    if (isForSomebody && log && !(log instanceof ServiceLog) && log.reads.isOn) {
      const parameters = given instanceof Parameters ? given : new Parameters(given, Object.keys(given));
      await log.reads.record({ route: `AuditService.${method}`, filters: parameters.toObject() }, by);
    }
    return by;
  }

  private async scope(options: TenantOption | undefined): Promise<Attribution> {
    const by = await this.attribution(options);
    if (by.stray)
      throw new AuditInputError(
        "This request's tenant is not a valid name, so it has no log to read",
        'wrong_tenant',
        403,
      );
    return by;
  }

  private attribution(options: TenantOption | undefined): MaybePromise<Attribution> {
    const tenant = options?.tenant === undefined ? undefined : parseTenant(options.tenant);
    const found = currentAttribution();
    if (!tenant) return found;
    return whenReady(found, ({ actor, source, recordedBy }) => ({ tenant, actor, source, recordedBy }));
  }
}
