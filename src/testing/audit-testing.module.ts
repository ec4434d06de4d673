import { type DynamicModule, Module } from '@nestjs/common';
import { AUDIT_LOG, type AuditLog } from '../audit-log.js';
import { assemble } from '../audit.module.js';
import { AUDIT_RUNTIME, type AuditRuntime } from '../audit.providers.js';
import { loadConfig, readMountPath } from '../config/audit-config.js';
import { AUDIT_OPTIONS, type AuditModuleOptions } from '../config/module-options.js';
import { Variables } from '../config/variables.js';
import { AuditConfigError } from '../event/errors.js';
import type { AuditEvent } from '../event/event.js';
import { SigningKey } from '../integrity/keys.js';
import { toEvent } from '../log/read/event-rows.js';
import { MemoryAuditRepository } from './memory.repository.js';

const NO_STORE = { db: undefined, adminDb: undefined, dataSource: undefined, connection: undefined };

const IN_MEMORY: AuditRuntime = {
  configure(options) {
    const signingKey = options.signingKey ?? SigningKey.generate().reveal();
    const repository = new MemoryAuditRepository();
    return loadConfig({ ...options, ...NO_STORE, repository, signingKey, anchors: [] }, new Variables({}));
  },
  timers: false,
};

/** What `Test.createTestingModule` returns. */
interface Builder {
  overrideProvider(token: string): { useValue(value: unknown): unknown };
}

/** A compiled testing module, or an application. */
interface Injector {
  get(token: string): unknown;
}

/** `AuditModule` for tests: the log is in memory, and the environment is not read. */
@Module({})
export class AuditTestingModule {
  /** Takes the place of `AuditModule.forRoot(options)`. Options that name a store are ignored. */
  static forRoot(options: AuditModuleOptions = {}): DynamicModule {
    const mount = { ...options, path: readMountPath(options.path, new Variables({})) };
    const audit = assemble(mount, { provide: AUDIT_OPTIONS, useFactory: () => options }, IN_MEMORY);
    return { module: AuditTestingModule, imports: [audit] };
  }

  /** Moves the log of an application that imports `AuditModule` into memory. Its options stay in force. */
  static override<T extends Builder>(builder: T): T {
    builder.overrideProvider(AUDIT_RUNTIME).useValue(IN_MEMORY);
    return builder;
  }
}

async function settled(app: Injector): Promise<{ log: AuditLog; repository: MemoryAuditRepository }> {
  const log = app.get(AUDIT_LOG) as AuditLog | null;
  if (!(log?.repository instanceof MemoryAuditRepository)) {
    throw new AuditConfigError([
      "this application's log is not in memory. Use AuditTestingModule.forRoot or AuditTestingModule.override",
    ]);
  }
  await log.writer.buffer.drain(log.config.writeDeadline);
  await log.writer.queue.idle();
  return { log, repository: log.repository };
}

/** Every tenant's events, oldest first, with those that were still on their way. */
export async function auditEvents(app: Injector): Promise<AuditEvent[]> {
  const { repository } = await settled(app);
  return repository.allEvents().map((row) => toEvent(row));
}

/** Empties every tenant's log, so that the next event is at position 0. */
export async function clearAuditEvents(app: Injector): Promise<void> {
  const { log, repository } = await settled(app);
  repository.clear();
  log.writer.forgetHeads();
}
