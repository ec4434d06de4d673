// What a caller may do with API keys over HTTP, where no key may give more than its maker has.
import type { Grant } from '../../access/admin-or-self.guard.js';
import { permissionsOf } from '../../access/permissions.js';
import { AuditError } from '../../event/errors.js';
import { parseDuration } from '../../event/time.js';
import type { AuditApiKeyRequestDto } from './api-key.dto.js';
import type { ApiKey } from './api-key.setting.js';
import { checkApiKey, type NewApiKey } from './api-keys.js';

const forbidden = (message: string): AuditError => new AuditError(403, 'forbidden', message);

/** A key that expires must not renew itself by making another. A token's expiry ends only a session. */
function expiryOf({ caller }: Grant, lifetime: number | undefined): string | undefined {
  const wanted = lifetime === undefined ? undefined : new Date(Date.now() + lifetime);
  if (caller.api_key_hash === undefined || caller.exp === undefined) return wanted?.toISOString();
  const limit = new Date(Math.round(caller.exp * 1000));
  if (wanted && wanted > limit) {
    throw forbidden(
      `Your own key expires at ${limit.toISOString()}, and cannot make one that outlives it. Shorten expires_in, or leave it out`,
    );
  }
  return (wanted ?? limit).toISOString();
}

/** The key that a request makes, in the caller's tenant. Throws if it would give more than the caller has. */
export function delegatedKey(
  grant: Grant,
  { name, roles, email, expires_in }: AuditApiKeyRequestDto,
): NewApiKey {
  const duration = expires_in ?? undefined;
  const lifetime = duration === undefined ? undefined : parseDuration(duration, 'expires_in');
  const { tenant } = grant.scope;
  const key = checkApiKey({
    roles: [...new Set(roles)],
    tenant,
    name: name.trim(),
    email: email ?? undefined,
  });
  if (roles.includes('owner') && !grant.roles.includes('owner'))
    throw forbidden(
      `Only an owner of the tenant ${tenant} may make an owner's key. Ask one, or choose admin`,
    );
  // Otherwise an admin who may not post events could make a key that does.
  if (roles.includes('writer') && !grant.permissions.includes('append'))
    throw forbidden(
      "AUDIT_INGEST keeps you from posting events, and so from making a writer's key. Use auditcli api-keys create",
    );
  return { ...key, expires_at: expiryOf(grant, lifetime) };
}

/** Throws unless the caller holds, wherever the key does, a role at least as high. */
export function requireMayRevoke({ caller, roles }: Grant, key: ApiKey): void {
  const held = key.tenant === '*' ? (caller.tenants['*'] ?? []) : roles;
  if (!permissionsOf(held, false).includes('manage'))
    throw forbidden('This key holds in every tenant, and you manage only some. Use auditcli api-keys revoke');
  if (key.roles.includes('owner') && !held.includes('owner'))
    throw forbidden("Only an owner may revoke an owner's key. Ask one, or use auditcli api-keys revoke");
}
