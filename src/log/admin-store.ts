import { randomUUID } from 'node:crypto';
import type { AuditConfig } from '../config/audit-config.js';
import { AuditConfigError } from '../event/errors.js';
import { type AuditRepository, DERIVED_KIND } from '../repository/audit.repository.js';
import { openRepository } from '../repository/open-repository.js';
import { isDenial, isTableMissing } from '../repository/store-errors.js';

const REMEDY = 'It must name the same database, under another role';

type AdminWork<T> = (admin: AuditRepository) => Promise<T>;

/** The privileged connection is open only while the work runs. */
async function withAdmin<T>(config: AuditConfig, ordinary: AuditRepository, work: AdminWork<T>): Promise<T> {
  if (!config.adminStore) {
    return work(ordinary).catch((error: unknown) => {
      if (!isDenial(error)) throw error;
      throw new AuditConfigError([
        `the store said "${error.said}". Set DB_AUDIT_ADMIN to a role that may do this, or grant it to this one`,
      ]);
    });
  }
  const target = { ...config.adminStore, follows: ordinary.placement };
  const admin = await openRepository(target, config.timeouts, 'DB_AUDIT_ADMIN');
  try {
    return await work(admin);
  } finally {
    await admin.close();
  }
}

const NO_TABLE = 'no table';

function orNoTable<T>(work: Promise<T>): Promise<T | typeof NO_TABLE> {
  return work.catch((error: unknown) => {
    if (isTableMissing(error)) return NO_TABLE;
    throw error;
  });
}

async function lastCheckpoints(store: AuditRepository): Promise<string> {
  const checkpoints: (string | undefined)[] = [];
  for (const tenant of await store.listTenants())
    checkpoints.push((await store.lastCommit(tenant))?.checkpoint);
  return JSON.stringify(checkpoints);
}

/**
 * Whether one role sees what the other writes. Two URLs may lead to one database, and a copy has its original's log
 * id, so neither can be compared. The row is a derived one of no tenant, which no verification reads.
 */
async function shareStore(ordinary: AuditRepository, admin: AuditRepository): Promise<boolean> {
  const probe = { kind: DERIVED_KIND, name: `#probe/${randomUUID()}`, value: '{}', signature: '' };
  const find = () => orNoTable(ordinary.readSetting(probe.kind, probe.name));
  if ((await orNoTable(admin.writeSetting(probe, null))) === NO_TABLE) {
    // `auditcli init` may meet an empty or a damaged store. What is left of it must then look the same to both.
    if ((await find()) !== NO_TABLE) return false;
    return (await orNoTable(lastCheckpoints(admin))) === (await orNoTable(lastCheckpoints(ordinary)));
  }
  try {
    return typeof (await find()) === 'object';
  } finally {
    await admin.removeSetting(probe.kind, probe.name);
  }
}

/**
 * Runs work under `DB_AUDIT_ADMIN` if that is set. It must lead to this very log: otherwise a purge would delete
 * another log's events, and an erasure would report success and leave the person stored.
 */
export function asAdmin<T>(config: AuditConfig, ordinary: AuditRepository, work: AdminWork<T>): Promise<T> {
  return withAdmin(config, ordinary, async (admin) => {
    if (admin === ordinary || (await shareStore(ordinary, admin))) return work(admin);
    throw new AuditConfigError([
      `DB_AUDIT_ADMIN leads to another database than DB_AUDIT, perhaps a copy, so nothing was changed. ${REMEDY}`,
    ]);
  });
}

/** For start-up. A migration removes nothing, and another replica's may be under way, so the stores are not compared. */
export function migrateAsAdmin(config: AuditConfig, ordinary: AuditRepository): Promise<void> {
  return withAdmin(config, ordinary, (admin) => admin.migrate());
}

export function unseenLog(): AuditConfigError {
  return new AuditConfigError([`DB_AUDIT_ADMIN has prepared a log that DB_AUDIT does not see. ${REMEDY}`]);
}
