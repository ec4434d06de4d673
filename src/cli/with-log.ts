import { userInfo } from 'node:os';
import type { AuditLog } from '../audit-log.js';
import { loadConfig } from '../config/audit-config.js';
import { messageOf } from '../event/errors.js';
import { type Actor, type AuditEventInput, DEFAULT_TENANT } from '../event/event.js';
import { isIdlePoll, type Read } from '../features/reads/index.js';
import { VerifierKey } from '../integrity/keys.js';
import type { AuditCommand } from './audit-command.js';
import { type TenantFlags, tenantsOf } from './filter-flags.js';
import { openLog } from './open-log.js';
import { messages } from './output.js';

const ACCESS = {
  read: { create: false, write: false },
  write: { create: false, write: true },
  record: { create: false, write: 'if-able' as const },
  prepare: { create: true, write: 'if-able' as const },
  create: { create: true, write: true },
};

/** Opens the configured log for one command. `read` needs no private key; only `create` and `prepare` make a store. */
export async function withLog<T>(
  access: keyof typeof ACCESS,
  work: (log: AuditLog) => Promise<T>,
  onlyKeys?: string[],
): Promise<T> {
  const anchors = onlyKeys?.map((key) => VerifierKey.parse(key));
  const log = await openLog(loadConfig(), messages, { ...ACCESS[access], anchors });
  try {
    return await work(log);
  } finally {
    await log.close();
  }
}

async function recordRead(log: AuditLog, read: Read, flags: TenantFlags): Promise<void> {
  for (const tenant of await tenantsOf(log.repository, flags)) {
    const by = { tenant, actor: operator() };
    // A mistyped name must not start a log.
    if (tenant !== DEFAULT_TENANT && !(await log.writer.hasLog(tenant))) continue;
    // A tail also shows what is yet to come.
    if (read.route === 'auditcli tail' || !(await isIdlePoll(log.reader, read, by)))
      await log.reads.record(read, by);
  }
}

/** Like `withLog`, for a command that shows events. With `AUDIT_LOG_READS`, each log first gets a record of it. */
export function withRecordedRead<T>(
  command: AuditCommand,
  filters: Read['filters'],
  work: (log: AuditLog) => Promise<T>,
): Promise<T> {
  if (!loadConfig().logReads) return withLog('read', work);
  return withLog('record', async (log) => {
    const read = { route: `auditcli ${command.name()}`, filters };
    if (log.identity.signer) await recordRead(log, read, command.opts<TenantFlags>());
    else messages.warn('This read is not recorded in the log: there is no signing key here');
    return work(log);
  });
}

/**
 * Records an export, and gives the reason if it could not. The export then goes on: whoever runs it can read the
 * tables anyway, and needs it most when the log is damaged or has no key.
 */
export async function tryToRecord(
  log: AuditLog,
  record: AuditEventInput,
  tenant: string,
): Promise<string | undefined> {
  if (!log.identity.signer) return 'there is no signing key here';
  return log.writer.recordOwn(record, { tenant, actor: operator() }).then(() => undefined, messageOf);
}

/** Whoever runs the command, as far as the operating system says. */
export function operator(): Actor {
  try {
    return { type: 'system', client_id: 'auditcli', name: process.env.SUDO_USER ?? userInfo().username };
  } catch {
    // A container may run under a user id that has no name.
    return { type: 'system', client_id: 'auditcli' };
  }
}
