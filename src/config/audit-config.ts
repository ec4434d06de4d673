import { readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import ipaddr from 'ipaddr.js';
import { Catalogue, isOwnType } from '../event/catalogue.js';
import { isObject } from '../event/event.js';
import { Redactor } from '../event/redaction.js';
import { readEventTypes } from '../event/typed/event-types.js';
import { type Location, parseLocation } from '../evidence/location.js';
import { SigningKey, VerifierKey } from '../integrity/keys.js';
import type { AuditRepository, Timeouts } from '../repository/audit.repository.js';
import {
  dataSourceTarget,
  parseSharedStoreUrl,
  parseStoreUrl,
  type StoreTarget,
} from '../repository/store-target.js';
import { checkClaims } from './claims.js';
import { type EvidenceConfig, interval, readEvidence } from './evidence-config.js';
import type { AuditOptions } from './module-options.js';
import { isServiceUrl, readRemote, type RemoteConfig } from './remote-config.js';
import { routeOptionProblems } from './route-options.js';
import { choice, flag, integer, list, text, Variables } from './variables.js';

export const AUDIT_CONFIG = 'ANNAL_AUDIT_CONFIG';

/** Every setting of the log, checked and with its default filled in. */
export interface AuditConfig extends EvidenceConfig {
  /** False for `DB_AUDIT=none`, and where a service keeps the log. */
  hasStore: boolean;
  /** The store to open. Null also where the host has one of its own. */
  store: StoreTarget | null;
  repository?: AuditRepository;
  remote?: RemoteConfig;
  /** Whether `store` is the embedded one because nothing else was named. */
  storeIsDefault: boolean;
  adminStore?: StoreTarget;
  dataDir: string;
  signingKey?: SigningKey;
  trustedKeys: VerifierKey[];
  mode: 'strict' | 'buffered';
  queueSize: number;
  /** How long a caller waits for a write, retries included. */
  writeDeadline: number;
  timeouts: Timeouts;
  catalogue: Catalogue;
  labels: AuditOptions['labels'];
  redactor: Redactor;
  /** Undefined where nobody chose. That is as true, but is warned of where there are tenants. */
  ingest: AuditOptions['ingest'];
  selfAccess: boolean;
  viewer: boolean;
  viewerFrameAncestors: string[];
  /** Where browsers reach this server, with no slash at its end. */
  publicUrl?: string;
  searchIndex: boolean;
  capture: Required<NonNullable<AuditOptions['capture']>>;
  logReads: boolean;
  logStarts: boolean;
  /** In milliseconds. Null where no review is ever due. */
  reviewInterval: number | null;
  anonymousRefusalsPerMinute: number;
  retentionDays: number | undefined;
  minRetentionDays: number;
  /** Null where this process does not purge. */
  retentionInterval: number | null;
  /** Where every purge first stores its events. */
  archive?: Location;
  webhookAllowHosts: string[];
  webhookTimeout: number;
  /** In milliseconds. Null where background work never pauses. */
  sleepAfter: number | null;
}

function hosts(value: unknown): string[] {
  const isHost = (entry: string): boolean =>
    /^[\w.-]+$/.test(entry) || ipaddr.isValid(entry) || ipaddr.isValidCIDR(entry);
  if (list(value).every(isHost)) return list(value);
  throw new Error('must list host names, addresses or ranges, with no scheme or port');
}

/** As a Content-Security-Policy writes them. Any other text could end the directive, or let every site in. */
function frameAncestors(value: unknown): string[] {
  const origins = list(value).flatMap((entry) => entry.split(/\s+/));
  return origins.map((origin) => {
    if (/^'?self'?$/.test(origin)) return "'self'";
    if (/^https?:\/\/(\*\.(?=[^.]+\.))?[a-z\d-]+(\.[a-z\d-]+)*(:\d{1,5})?\/?$/i.test(origin))
      return origin.replace(/\/$/, '');
    throw new Error('must list origins, such as https://app.example.com, https://*.example.com or self');
  });
}

function publicUrl(value: unknown): string {
  if (/^https?:\/\/[^?#@\s]+$/i.test(text(value)) && URL.canParse(text(value)))
    return new URL(text(value)).href.replace(/\/+$/, '');
  throw new Error('must be an http:// or https:// URL with no credentials, query or fragment');
}

function ingest(value: unknown): 'writers' | boolean {
  if (typeof value === 'string' && text(value).toLowerCase() === 'writers') return 'writers';
  try {
    return flag(value);
  } catch {
    throw new Error('must be writers, true or false');
  }
}

function keyFromFile(value: unknown): SigningKey {
  if (text(value).startsWith('PRIVATE+KEY'))
    throw new Error('must be a path. For a key, use AUDIT_SIGNING_KEY');
  return SigningKey.parse(readFileSync(text(value), 'utf8'));
}

type Stores = Pick<
  AuditConfig,
  'hasStore' | 'store' | 'repository' | 'remote' | 'storeIsDefault' | 'adminStore'
>;

/** What the settings say of the store where the host has one of its own. */
export const HOSTS_STORE = { hasStore: true, store: null, storeIsDefault: false };

function readHostsStore({ repository, adminDb }: AuditOptions, variables: Variables): Stores {
  // Not `instanceof`: the package's two builds each have the class.
  if (typeof repository?.append !== 'function')
    variables.problem('option repository: must be an instance of a class that extends AuditRepository');
  if (variables.read('DB_AUDIT_ADMIN', () => true, { adminDb }))
    variables.problem(
      'DB_AUDIT_ADMIN (option adminDb) cannot reach the option repository. Remove one of them',
    );
  return { ...HOSTS_STORE, repository };
}

function readStores(options: AuditOptions, variables: Variables, dataDir: string): Stores {
  const { db, adminDb, dataSource, connection, repository } = options;
  const url = (value: unknown): StoreTarget | null => parseStoreUrl(text(value));
  if ([db, dataSource, connection, repository].filter(Boolean).length > 1)
    variables.problem('give only one of the options db, dataSource, connection and repository');
  if (repository) return readHostsStore(options, variables);
  let named: StoreTarget | null | undefined = null;
  let remote: RemoteConfig | undefined;
  if (dataSource) named = variables.read('DB_AUDIT', () => dataSourceTarget(dataSource), { dataSource });
  else if (connection) named = { kind: 'mongodb', connection };
  else if (variables.read('DB_AUDIT', isServiceUrl, { db })) remote = readRemote(options, variables);
  else if (variables.read('DB_AUDIT', () => true, { db })) named = variables.read('DB_AUDIT', url, { db });
  else named = variables.read('DB', (value) => parseSharedStoreUrl(text(value)));
  const store = named === undefined ? { kind: 'sqlite' as const, path: join(dataDir, 'audit.db') } : named;
  const adminStore = variables.read('DB_AUDIT_ADMIN', url, { adminDb }) ?? undefined;
  if (store && adminStore && adminStore.kind !== store.kind) {
    variables.problem('DB_AUDIT_ADMIN must name the same database as DB_AUDIT, under another role');
  }
  return { hasStore: store !== null, store, remote, storeIsDefault: named === undefined, adminStore };
}

function readRetention(
  options: AuditOptions,
  variables: Variables,
): Pick<AuditConfig, `retention${'Days' | 'Interval'}` | 'minRetentionDays' | 'archive'> {
  const read = variables.readerOf(options);
  const every = read('AUDIT_RETENTION_INTERVAL', interval, 'retentionInterval');
  return {
    retentionDays: read('AUDIT_LOG_RETENTION_DAYS', integer(1, 36_500), 'retentionDays'),
    minRetentionDays: read('AUDIT_MIN_RETENTION_DAYS', integer(0, 36_500), 'minRetentionDays') ?? 30,
    retentionInterval: every === undefined ? 3_600_000 : every,
    archive: read('AUDIT_ARCHIVE', (url) => parseLocation(text(url), variables.aws), 'archive'),
  };
}

function checkRules({ rules = [] }: AuditOptions, catalogue: Catalogue, variables: Variables): void {
  if (!Array.isArray(rules) || !rules.every((rule) => isObject(rule)))
    return variables.problem('option rules: must be a list of { path, event_type }');
  for (const [at, { path, event_type, ...rest }] of rules.entries()) {
    for (const problem of routeOptionProblems(rest)) variables.problem(`option rules[${at}]: ${problem}`);
    if (!path) variables.problem(`option rules[${at}]: needs a path`);
    if (!event_type || isOwnType(event_type) || (catalogue.closed && !catalogue.find(event_type))) {
      variables.problem(`option rules[${at}]: needs an event_type that writers may use`);
    }
  }
}

/** Reads the settings and leaves their problems in `variables`, for a caller that has more to read. */
export function readConfig(options: AuditOptions, variables: Variables): AuditConfig {
  const read = variables.readerOf(options);
  const { capture = {} } = options;
  const redact = Array.isArray(options.redact) ? { keys: options.redact } : (options.redact ?? {});
  const dataDir = resolve(read('AUDIT_DATA_DIR', text, 'dataDir') ?? 'data');
  const milliseconds = integer(100, 3_600_000);
  const writeDeadline = read('AUDIT_WRITE_TIMEOUT_MS', milliseconds, 'writeTimeoutMs') ?? 10_000;
  const catalogue = new Catalogue(
    read('AUDIT_EVENT_TYPES', readEventTypes, 'eventTypes'),
    read('AUDIT_STRICT_EVENT_TYPES', flag, 'strictEventTypes'),
  );
  checkRules(options, catalogue, variables);
  checkClaims(options, variables);
  if (options.labels !== undefined && typeof options.labels !== 'function')
    variables.problem('option labels: must be a function');
  return {
    ...readStores(options, variables, dataDir),
    ...readRetention(options, variables),
    ...readEvidence(options, variables),
    webhookAllowHosts: read('AUDIT_WEBHOOK_ALLOW_HOSTS', hosts, 'webhookAllowHosts') ?? [],
    webhookTimeout: read('AUDIT_WEBHOOK_TIMEOUT_MS', milliseconds, 'webhookTimeoutMs') ?? 10_000,
    sleepAfter: read('AUDIT_SLEEP_AFTER', interval, 'sleepAfter') ?? null,
    dataDir,
    signingKey: readSigningKey(options.signingKey, variables),
    trustedKeys:
      read('AUDIT_TRUSTED_KEYS', (keys) => list(keys).map((key) => VerifierKey.parse(key)), 'trustedKeys') ??
      [],
    mode: read('AUDIT_MODE', choice('strict', 'buffered'), 'mode') ?? 'strict',
    queueSize: read('AUDIT_LOG_CHANNEL_SIZE', integer(1, 10_000_000), 'queueSize') ?? 10_000,
    writeDeadline,
    timeouts: {
      // Leaves room for a second attempt on a fresh connection.
      write: Math.round(writeDeadline * 0.4),
      query: read('AUDIT_QUERY_TIMEOUT_MS', milliseconds, 'queryTimeoutMs') ?? 30_000,
    },
    catalogue,
    labels: options.labels,
    redactor: new Redactor({
      keys: variables.read('AUDIT_REDACT_KEYS', list, { 'redact.keys': redact.keys }),
      except: variables.read('AUDIT_REDACT_EXCEPT', list, { 'redact.except': redact.except }),
    }),
    ingest: read('AUDIT_INGEST', ingest, 'ingest'),
    selfAccess: read('AUDIT_SELF_ACCESS', flag, 'selfAccess') ?? true,
    viewer: read('AUDIT_VIEWER', flag, 'viewer') ?? true,
    viewerFrameAncestors: read('AUDIT_VIEWER_FRAME_ANCESTORS', frameAncestors, 'viewerFrameAncestors') ?? [],
    publicUrl: variables.read('AUDIT_PUBLIC_URL', publicUrl),
    searchIndex: read('AUDIT_SEARCH_INDEX', flag, 'searchIndex') ?? false,
    capture: {
      successful:
        variables.read('AUDIT_LOG_SUCCESSFUL', flag, { 'capture.successful': capture.successful }) ?? true,
      failed: variables.read('AUDIT_LOG_FAILED', flag, { 'capture.failed': capture.failed }) ?? true,
      ip: variables.read('AUDIT_LOG_IP_ADDRESS', flag, { 'capture.ip': capture.ip }) ?? true,
      userAgent:
        variables.read('AUDIT_LOG_USER_AGENT', flag, { 'capture.userAgent': capture.userAgent }) ?? true,
    },
    logReads: read('AUDIT_LOG_READS', flag, 'logReads') ?? false,
    logStarts: read('AUDIT_LOG_STARTS', flag, 'logStarts') ?? false,
    reviewInterval: read('AUDIT_REVIEW_INTERVAL', interval, 'reviewInterval') ?? null,
    anonymousRefusalsPerMinute:
      read('AUDIT_ANONYMOUS_REFUSALS_PER_MINUTE', integer(0, 10_000_000), 'anonymousRefusalsPerMinute') ??
      120,
  };
}

export function loadConfig(options: AuditOptions = {}, variables = new Variables()): AuditConfig {
  const config = readConfig(options, variables);
  variables.check();
  return config;
}

/** The configured types alone, for a command that needs no store. */
export function loadCatalogue(variables = new Variables()): Catalogue {
  const types = variables.read('AUDIT_EVENT_TYPES', readEventTypes);
  variables.check();
  return new Catalogue(types);
}

function readSigningKey(signingKey: string | undefined, variables: Variables): SigningKey | undefined {
  const inline = () =>
    variables.read('AUDIT_SIGNING_KEY', (key) => SigningKey.parse(text(key)), { signingKey });
  const inFile = () => variables.read('AUDIT_SIGNING_KEY_FILE', keyFromFile);
  // The two names are one setting, so either in the environment comes before either in the YAML file.
  const isFileFirst =
    !signingKey &&
    !variables.isInEnvironment('AUDIT_SIGNING_KEY') &&
    variables.isInEnvironment('AUDIT_SIGNING_KEY_FILE');
  return isFileFirst ? inFile() : (inline() ?? inFile());
}

/** Where the log's routes are, without slashes at either end. */
export function readMountPath(path: string | undefined, variables = new Variables()): string {
  return (variables.read('AUDIT_PATH', text, { path }) ?? '').replace(/^\/+|\/+$/g, '') || 'audit';
}
