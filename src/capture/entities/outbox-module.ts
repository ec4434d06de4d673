import type {
  OnApplicationShutdown,
  DynamicModule,
  InjectionToken,
  ModuleMetadata,
  Type,
} from '@nestjs/common';
import { AUDIT_LOG, type AuditLog } from '../../log/audit-log.js';

/** A module whose one provider ties a host's database to the log, and lets go before that database closes. */
export function outboxModule<Database>(
  module: Type,
  database: InjectionToken,
  imports: ModuleMetadata['imports'],
  attach: (log: AuditLog | null, database: Database) => Promise<{ close(): Promise<void> } | undefined>,
): DynamicModule {
  const useFactory = async (log: AuditLog | null, given: Database): Promise<OnApplicationShutdown> => {
    const outbox = await attach(log, given);
    // After the HTTP server has closed, and before the modules that this one depends on do.
    return { onApplicationShutdown: () => outbox?.close() };
  };
  return {
    module,
    imports,
    providers: [{ provide: Symbol('outbox'), inject: [AUDIT_LOG, database], useFactory }],
  };
}
