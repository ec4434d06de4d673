import { statSync } from 'node:fs';
import type { AuditConfig } from '../config/audit-config.js';
import { AuditConfigError, AuditError, AuditUnavailableError, StoreRefusedError } from '../event/errors.js';
import { type AuditRepository, SCHEMA_VERSION } from '../repository/audit.repository.js';
import { LateRepository } from '../repository/late.repository.js';
import { openRepository } from '../repository/open-repository.js';
import { outage } from '../repository/store-errors.js';
import { describeStore, type StoreTarget } from '../repository/store-target.js';
import type { LogMessages } from '../runtime/messages.js';
import { migrateAsAdmin, unseenLog } from './admin-store.js';
import { hostDatabaseNotice, parameterWarnings } from './store-warnings.js';

export function noStore(): AuditError {
  return new AuditError(
    501,
    'no_store',
    'The audit log is switched off. Set DB_AUDIT to a store to switch it on',
  );
}

/** For what an application or a command cannot do as a service's client. */
export function onlyOnService(what: string, remedy: string): AuditError {
  const message = `DB_AUDIT names an audit service, and only that service can ${what}. ${remedy}`;
  return new AuditError(501, 'service_only', message);
}

export function requireStore({ store, remote }: AuditConfig): StoreTarget {
  if (remote)
    throw onlyOnService(
      "open the log's store",
      "Run this where DB_AUDIT names the store, or use the service's HTTP API",
    );
  if (!store) throw noStore();
  return store;
}

function missing(store: StoreTarget): AuditError {
  const message = `There is no audit log at ${describeStore(store)}. Check DB_AUDIT and the working folder`;
  return new AuditError(500, 'store_missing', `${message}, or make one with auditcli ensure-indexes`);
}

/** A folder that may not be entered is not taken for a missing store. */
function fileExists(path: string): boolean {
  try {
    return statSync(path, { throwIfNoEntry: false }) !== undefined;
  } catch (error) {
    throw outage(error, path);
  }
}

/** Whether a host may start in spite of this failure: in buffered mode, after an outage that needs no operator. */
export const mayStartWithout = ({ mode }: AuditConfig, error: unknown): error is AuditUnavailableError =>
  mode === 'buffered' && error instanceof AuditUnavailableError && !(error instanceof StoreRefusedError);

/**
 * Connects to the configured store and brings its schema up to date. Only `create` makes a new one.
 * A host that may start without its store gets a repository that connects later.
 */
export async function openStore(
  config: AuditConfig,
  create: boolean,
  messages: LogMessages,
  { isHost } = { isHost: false },
): Promise<AuditRepository> {
  const store = requireStore(config);
  for (const warning of parameterWarnings(config)) messages.warn(warning);
  const isMissing = !create && 'path' in store && !fileExists(store.path);
  const notice = hostDatabaseNotice(config);
  // A command that finds its log does not repeat what was said when the log was made.
  if (notice && (create || isMissing)) messages.warn(notice);
  if (isMissing) throw missing(store);
  const connect = (): Promise<AuditRepository> =>
    openMigrated(config, store, create ? undefined : () => missing(store));
  return connect().catch((error: unknown) => {
    if (isHost && mayStartWithout(config, error)) return new LateRepository(connect, error);
    throw error;
  });
}

/** With no `ifAbsent`, a store that has no log gets one. */
async function openMigrated(
  config: AuditConfig,
  store: StoreTarget,
  ifAbsent: (() => AuditError) | undefined,
): Promise<AuditRepository> {
  const repository = await openRepository(store, config.timeouts);
  try {
    const version = await repository.schemaVersion();
    if (version === 0 && ifAbsent) throw ifAbsent();
    if (version > SCHEMA_VERSION) {
      throw new AuditConfigError([
        `the store has format ${version}, from a newer release. Upgrade nestjs-annal`,
      ]);
    }
    if (version < SCHEMA_VERSION) await migrateAsAdmin(config, repository);
    if (version > 0 || !config.adminStore) return repository;
  } catch (error) {
    await repository.close();
    throw error;
  }
  // The administrator may be in another database, or have chosen among this role's schemas, so the log is looked for again.
  await repository.close();
  return openMigrated(config, store, unseenLog);
}
