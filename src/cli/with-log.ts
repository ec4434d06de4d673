import { userInfo } from 'node:os';
import { loadConfig } from '../config/audit-config.js';
import type { AuditOptions } from '../config/module-options.js';
import type { Actor } from '../event/event.js';
import { AuditLog } from '../log/audit-log.js';
import { messages } from './output.js';

const ACCESS = {
  read: { create: false, write: false },
  write: { create: false, write: true },
  create: { create: true, write: true },
};

/** Opens the configured log for one command. `read` needs no private key; only `create` makes a store. */
export async function withLog<T>(
  access: keyof typeof ACCESS,
  work: (log: AuditLog) => Promise<T>,
  options: AuditOptions = {},
): Promise<T> {
  const log = await AuditLog.open(loadConfig(options), messages, ACCESS[access]);
  try {
    return await work(log);
  } finally {
    await log.close();
  }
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
