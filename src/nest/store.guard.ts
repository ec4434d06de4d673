import { type CanActivate, type ExecutionContext, Inject, Injectable } from '@nestjs/common';
import { AUDIT_CONFIG, type AuditConfig } from '../config/audit-config.js';
import { noStore } from '../log/open-store.js';
import { readQuery } from './route-handler.js';

/** Answers 501 with `DB_AUDIT=none`, so that no controller meets the null parts that it was given. */
@Injectable()
export class StoreGuard implements CanActivate {
  constructor(@Inject(AUDIT_CONFIG) private readonly config: AuditConfig) {}

  canActivate(context: ExecutionContext): boolean {
    if (this.config.hasStore) return true;
    // An unknown query parameter is a 400 with or without a store.
    readQuery(context.getClass(), context.getHandler().name, context.switchToHttp().getRequest());
    throw noStore();
  }
}
