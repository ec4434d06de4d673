import type { CanActivate, ModuleMetadata, Type } from '@nestjs/common';
import type { EventTypes } from '../event/catalogue.js';
import type { IdInput } from '../event/event.js';
import type { RedactOptions } from '../event/redaction.js';
import type { LabelRef } from '../event/sentences/phrase.js';
import type { AuditEventType } from '../event/typed/define-events.js';
import type { AuditRepository } from '../repository/audit.repository.js';

export type MaybePromise<T> = T | Promise<T>;

/** A signed-in caller. */
export interface Principal {
  id?: IdInput;
  email?: string;
  /** False keeps the e-mail from counting as theirs. */
  email_verified?: boolean;
  name?: string;
  /** These hold in `tenant` only. */
  roles: string[];
  /** Default `default`. */
  tenant?: string;
  /** Further tenants, or `*` for all, with the roles held there. */
  tenants?: Record<string, string[]>;
  /** When the credential ends, in Unix seconds. A live stream ends with it. */
  exp?: number;
  /** Default `user`. */
  type?: 'user' | 'service';
  client_id?: string;
  api_key_hash?: string;
  /** Whoever is really acting in this principal's name. */
  impersonator?: { id?: IdInput; name?: string; email?: string };
}

/** Where `request.user` holds each fact, as a key or a dotted path such as `realm_access.roles`. */
export interface Claims {
  id?: string;
  name?: string;
  email?: string;
  roles?: string;
  /** False says that there is one tenant. */
  tenant?: string | false;
}

/** What Express and Fastify requests have in common. Annotate a callback's parameter to use your own type. */
export interface AuditRequest {
  method: string;
  url: string;
  headers: Record<string, string | string[] | undefined>;
  ip?: string;
  user?: unknown;
}

/** Audits requests by path and method, with no decorator. */
export interface AuditRule {
  /** Without the global prefix. `:name` matches one segment and `*` anything, such as `/auth/admin/*`. */
  path: string | RegExp;
  /** Default: POST, PUT, PATCH and DELETE. `*` is every method. */
  methods?: string | string[];
  event_type: AuditEventType;
  /** Says that middleware or a plugin serves the path, which may then begin with the global prefix. */
  middleware?: boolean;
  /** Also record an `attempted` event before the handler runs. */
  intent?: boolean;
  /** Marks a sign-in, as on `@Audit`. */
  signIn?:
    | boolean
    | {
        claimed?(context: RuleContext): unknown;
        pending?(context: RuleContext & { user: object | undefined }): unknown;
      };
  /** The event's log, as on `@Audit`. */
  tenant?: string | ((context: RuleContext) => unknown);
}

/** What a rule's callbacks get. */
export interface RuleContext {
  request: AuditRequest;
  params: Record<string, string>;
  query: Record<string, unknown>;
  body: Record<string, unknown>;
  /** What the handler returned, or else the JSON that was sent. */
  result: Record<string, unknown> | undefined;
  error: unknown;
}

export const PLAN_FEATURES = ['read', 'export', 'stream', 'verify', 'retention', 'webhooks'] as const;
export type Feature = (typeof PLAN_FEATURES)[number];

/** What an option leaves unset comes from the environment, then from the file that `AUDIT_CONFIG` names. */
export interface AuditOptions {
  /** The URL of the store or of an Annal service, or `none`. */
  db?: string;
  /** The key to the service that `db` names. */
  apiKey?: string;
  /** With a service, seals row changes in their outbox. 32 characters or more. */
  outboxSecret?: string | string[];
  /** With a service, the most that the spool may hold. Default 1 GiB. */
  spoolBytes?: number;
  /** Keep the log in the database of this TypeORM DataSource. It connects separately, with the same settings. */
  dataSource?: { options: object };
  /** Keep the log in the database of this Mongoose connection. */
  connection?: { getClient(): unknown };
  /** A store of your own, closed with the log. Experimental. */
  repository?: AuditRepository;
  /** The store's URL under a role that may migrate, purge and erase, where `db` may only append. */
  adminDb?: string;
  /** Holds the embedded store and the generated signing key. Default `./data`. */
  dataDir?: string;
  /** `PRIVATE+KEY+name+id+base64`, as `auditcli keygen` prints it. */
  signingKey?: string;
  /** Earlier verifier keys. */
  trustedKeys?: string[];
  /** Who is calling. Default: read `request.user`. */
  principal?(request: AuditRequest): MaybePromise<Principal | null | undefined>;
  /** Where `request.user` holds what the usual names do not find. Not used with `principal`. */
  claims?: Claims;
  /** `request.session.user` and `request.auth` also give access to the log, and their organisation chooses it. Default: false. */
  sessions?: boolean;
  /** A principal with no tenant gets no roles in `default`. Those in its `tenants` still count. Default: false. */
  requireTenant?: boolean;
  /** Your roles or groups, by name or id, and which of `owner`, `admin`, `auditor`, `writer` or `member` each gives. */
  roleMap?: Record<string, string | readonly string[]>;
  /** The log for a request with no principal. Default: the tenant `default`. */
  tenant?(request: AuditRequest): MaybePromise<string | null | undefined>;
  /** Authentication for the log's own routes. Global guards apply as well. A viewer link passes both. */
  guards?: (Type<CanActivate> | CanActivate)[];
  /** `strict` (default) holds each audited response until its event is durable; `buffered` never waits. */
  mode?: 'strict' | 'buffered';
  /** How many events may wait to be written. Default 10,000. */
  queueSize?: number;
  /** A write that is not durable within this many milliseconds fails. Default 10,000. */
  writeTimeoutMs?: number;
  /** The time limit of one read, in milliseconds. Default 30,000. */
  queryTimeoutMs?: number;
  /** Routes to audit by path and method, with no decorator. */
  rules?: AuditRule[];
  /** Stop start-up while a POST, PUT, PATCH or DELETE route or a mutation is neither audited nor exempt. */
  requireCoverage?: boolean;
  /** Who may post events: `writers` for that role alone, true (default) for admins and owners too. False removes the route. */
  ingest?: 'writers' | boolean;
  /** Adds to the catalogue, or changes its defaults, messages and schemas. */
  eventTypes?: EventTypes;
  /** Refuse types that are not in the catalogue. */
  strictEventTypes?: boolean;
  /** Names for the ids in a page's sentences, in the order of `refs`. `reader` is undefined for your own code. */
  labels?: (
    refs: LabelRef[],
    tenant: string,
    reader: Principal | undefined,
  ) => MaybePromise<readonly (string | null | undefined)[] | null | undefined>;
  /** `keys` are more endings of secret names, and `except` whole names to keep. */
  redact?: RedactOptions | string[];
  /** Whether a signed-in caller with no role may read their own events. Default true. */
  selfAccess?: boolean;
  /** Whether to serve the viewer at `ui`, below the routes. Default true. */
  viewer?: boolean;
  /** The origins that may frame the viewer, and `self` for its own. Default: none. */
  viewerFrameAncestors?: string | string[];
  /** Keep an index for `q` and `impersonator_id`, behind the writes. Default false. */
  searchIndex?: boolean;
  /** The features in a tenant's plan: a list, or true for all and false for none. Recording is never gated. */
  entitlements?(tenant: string, principal: Principal): MaybePromise<readonly Feature[] | boolean>;
  /** Which captured requests and fields are recorded. All default to true. */
  capture?: { successful?: boolean; failed?: boolean; ip?: boolean; userAgent?: boolean };
  /** Record who reads the log, as `audit_log_read`. Default false. */
  logReads?: boolean;
  /** Record each start and stop, as `audit_started` and `audit_stopped`. Default false. */
  logStarts?: boolean;
  /** A log that goes this long without a review gets `audit_review_overdue`: a duration, or `off` (default). */
  reviewInterval?: string;
  /** Past this many a minute, anonymous refusals are folded into one event with a count. Default 120. */
  anonymousRefusalsPerMinute?: number;
  /** Purge events after this many days, in tenants that have no period of their own. Default: never. */
  retentionDays?: number;
  /** Nothing asked over HTTP removes younger events. Default 30. */
  minRetentionDays?: number;
  /** How often expired events are purged: a duration, or `off`. Default `1h`. */
  retentionInterval?: string;
  /** `file:FOLDER` or `s3://BUCKET/PREFIX`: every purge first stores a verified, gzipped archive there. */
  archive?: string;
  /** Where checkpoints are kept outside the database: `file:FOLDER` or `s3://BUCKET/PREFIX`. */
  anchors?: string | string[];
  /** How often anchors are published: a duration, or `off`. Default `1m`. */
  anchorInterval?: string;
  /** How often the log is verified in the background: a duration, or `off`. Default `5m`. */
  verifyInterval?: string;
  /** Background work pauses after this long without an event, so that the database can sleep. Default `off`. */
  sleepAfter?: string;
  /** Private host names, addresses and ranges that webhooks may reach. */
  webhookAllowHosts?: string[];
  /** How long a webhook's receiver may take, in milliseconds. Default 10,000. */
  webhookTimeoutMs?: number;
}

/** Nest fixes routes and imports before any factory runs, so these are always given directly. */
export interface AuditMountOptions {
  /** Where the log's routes are, below the global prefix. Default `/audit`. */
  path?: string;
  /** False hides the log's routes from the host's OpenAPI document. */
  swagger?: boolean;
  /** Modules that provide what a factory or the `guards` need. */
  imports?: ModuleMetadata['imports'];
}

export type AuditModuleOptions = AuditOptions & AuditMountOptions;

export interface AuditModuleAsyncOptions extends AuditMountOptions, Pick<AuditOptions, 'guards'> {
  inject?: (string | symbol | (abstract new (...parameters: never[]) => unknown))[];
  useFactory(...dependencies: never[]): MaybePromise<AuditOptions>;
}

export const AUDIT_OPTIONS = 'ANNAL_AUDIT_OPTIONS';
