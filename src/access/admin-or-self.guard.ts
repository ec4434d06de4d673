import { type CanActivate, type ExecutionContext, HttpException, Inject, Injectable } from '@nestjs/common';
import { AUDIT_CONFIG, type AuditConfig } from '../config/audit-config.js';
import {
  AUDIT_OPTIONS,
  type AuditOptions,
  type AuditRequest,
  type Feature,
  PLAN_FEATURES,
} from '../config/module-options.js';
import { quoted } from '../event/errors.js';
import { fold } from '../event/query/search.js';
import { isPartial, type Scope } from '../log/read/conditions.js';
import { type Caller, findCaller, findSessionUser, requestedTenant, rolesIn } from './caller.js';
import { limitIngest, type Permission, permissionsOf, REMEDIES, withoutWholeLog } from './permissions.js';
import { OPEN_TO_LINKS, requirementOf } from './requires.js';

/** What the guard decided for a request. */
export interface Grant {
  context: ExecutionContext;
  caller: Caller;
  roles: string[];
  permissions: Permission[];
  scope: Scope;
}

const grants = new WeakMap<object, Grant>();

export function grantOf(request: object): Grant {
  const grant = grants.get(request);
  if (!grant) throw new Error('AdminOrSelfGuard has not run for this request');
  return grant;
}

/** Whether the guard let a request in to part of the log only: its caller's own events, or its link's. */
export function seesOnlyOwn(request: object): boolean {
  const grant = grants.get(request);
  return grant !== undefined && isPartial(grant.scope);
}

// An HttpException, so that the guard also works on a host's routes, under the host's filters.
function refuse(statusCode: number, code: string, message: string): never {
  throw new HttpException({ statusCode, code, message }, statusCode);
}

export function searchOf(request: AuditRequest): URLSearchParams {
  const at = request.url.indexOf('?');
  return new URLSearchParams(at < 0 ? '' : request.url.slice(at + 1));
}

export async function featuresOf(
  options: AuditOptions,
  tenant: string,
  caller: Caller,
): Promise<readonly Feature[]> {
  const plan = options.entitlements ? await options.entitlements(tenant, caller) : true;
  return PLAN_FEATURES.filter((feature) => plan === true || (Array.isArray(plan) && plan.includes(feature)));
}

function asksForSomebodyElse(request: AuditRequest, caller: Caller): boolean {
  const { params = {} } = request as { params?: Record<string, string> };
  return [...searchOf(request), ...Object.entries(params)].some(([name, value]) => {
    if (!value) return false;
    const [isId, isEmail] = [value === caller.id, fold(String(value)) === fold(caller.email ?? '')];
    if (name === 'user_id' || name === 'userId' || name === 'impersonator_id') return !isId;
    if (name === 'user_email') return !isEmail;
    return (name === 'actor' || name === 'user') && !isId && !isEmail && value !== caller.name;
  });
}

/** A client's id is not a user's, though the two may be spelled alike. */
function ownerOf({ type, id, email, client_id }: Caller): Scope['owner'] {
  return { id: type === 'service' && id === client_id ? undefined : id, email };
}

/**
 * Admits admins and auditors to their tenant's log, and anyone else signed in to their own events.
 * On a route of your own it turns away anonymous callers, and members whose `user_id`, `userId`,
 * `user_email`, `impersonator_id`, `actor` or `user` parameter names somebody else. Put it after your
 * authentication guard.
 */
@Injectable()
export class AdminOrSelfGuard implements CanActivate {
  constructor(
    @Inject(AUDIT_OPTIONS) private readonly options: AuditOptions,
    @Inject(AUDIT_CONFIG) private readonly config: AuditConfig,
  ) {}

  async canActivate(context: ExecutionContext): Promise<boolean> {
    const request = context.switchToHttp().getRequest<AuditRequest>();
    const { permission, feature } = requirementOf(context.getHandler());
    const caller = await findCaller(this.options, request);
    if (!caller && findSessionUser(this.options, request))
      refuse(
        401,
        'unauthorized',
        'A session gives access to the audit log only with its option sessions: true',
      );
    if (!caller) refuse(401, 'unauthorized', 'The audit log needs a signed-in caller. Send your credentials');

    const tenant = requestedTenant(request) ?? caller.tenant;
    const roles = rolesIn(caller, tenant);
    const forbid: (code: string, message: string) => never = (code, message) =>
      caller.ambiguity ? refuse(403, 'ambiguous_tenant', caller.ambiguity) : refuse(403, code, message);
    if (!roles) {
      forbid(
        'wrong_tenant',
        `You do not belong to the tenant ${quoted(tenant)}. Name one of yours in X-Tenant-ID`,
      );
    }
    if (caller.link) {
      if (!Reflect.hasMetadata(OPEN_TO_LINKS, context.getHandler()))
        refuse(403, 'forbidden', 'A viewer link only reads its own events. Use other credentials for this');
      const scope = { tenant, filter: caller.link.filter };
      return this.admit({ context, caller, roles, permissions: ['identify', 'read'], scope }, feature);
    }
    const { selfAccess, ingest } = this.config;
    const byRole = limitIngest(permissionsOf(roles, selfAccess), roles, ingest);
    const permissions = caller.ambiguity ? withoutWholeLog(byRole, selfAccess) : byRole;
    if (!permissions.includes(permission)) {
      const needed =
        permission === 'append' && ingest === 'writers' ? 'the role writer' : REMEDIES[permission];
      const message = `This needs ${needed} in the tenant ${tenant}. Ask one of its admins`;
      if (permission === 'append') refuse(403, 'forbidden', message);
      forbid('forbidden', message);
    }
    const seesAll = permissions.includes('inspect');
    if (!seesAll && asksForSomebodyElse(request, caller)) {
      forbid('forbidden', 'You may read only your own events. Leave out the filter for another person');
    }
    const owner = seesAll ? undefined : ownerOf(caller);
    return this.admit({ context, caller, roles, permissions, scope: { tenant, owner } }, feature);
  }

  private async admit(grant: Grant, feature: Feature | undefined): Promise<true> {
    const { context, caller, scope } = grant;
    if (
      feature &&
      this.config.hasStore &&
      !(await featuresOf(this.options, scope.tenant, caller)).includes(feature)
    ) {
      refuse(
        402,
        'plan_required',
        `This tenant's plan lacks the audit feature "${feature}". Upgrade the plan to use it`,
      );
    }
    grants.set(context.switchToHttp().getRequest<object>(), grant);
    return true;
  }
}
