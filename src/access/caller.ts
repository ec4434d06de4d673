import type { AuditOptions, AuditRequest, MaybePromise, Principal } from '../config/module-options.js';
import { type Actor, DEFAULT_TENANT, isObject } from '../event/event.js';
import { isTenant } from '../event/identifiers.js';

/** A principal in one shape, whatever the host gave. */
export interface Caller extends Principal {
  id?: string;
  /** May be an invalid name, which then belongs to no log. */
  tenant: string;
  tenants: Record<string, string[]>;
}

function textOf(value: unknown): string | undefined {
  if (typeof value === 'string') return value || undefined;
  if (typeof value === 'number' || typeof value === 'bigint') return String(value);
  const { toHexString } = (value ?? {}) as { toHexString?: () => string };
  return typeof toHexString === 'function' ? toHexString.call(value) : undefined;
}

function rolesOf(value: unknown): string[] {
  return [value]
    .flat()
    .map((role) => (isObject(role) ? role.name : role))
    .filter((role) => typeof role === 'string')
    .map((role) => role.toLowerCase());
}

/** Reads a principal, or the usual spellings of a Passport or JWT `request.user`. */
export function toCaller(user: unknown): Caller | undefined {
  if (!isObject(user)) return undefined;
  const verified = user.email_verified ?? user.emailVerified;
  const tenant = user.tenant ?? user.tenant_id ?? user.tenantId ?? DEFAULT_TENANT;
  const tenants = isObject(user.tenants) ? Object.entries(user.tenants) : [];
  return {
    id: textOf(user.id ?? user.sub ?? user.userId ?? user._id),
    email: verified === false || verified === 'false' ? undefined : textOf(user.email),
    name: textOf(user.name ?? user.username),
    roles: rolesOf(user.roles ?? user.role),
    // A tenant that cannot be read must not fall back to the operator's own log.
    tenant: textOf(tenant) ?? (isObject(tenant) ? textOf(tenant.id) : undefined) ?? '',
    tenants: Object.fromEntries(tenants.map(([name, roles]) => [name, rolesOf(roles)])),
    type: user.type === 'service' ? 'service' : 'user',
    exp: typeof user.exp === 'number' ? user.exp : undefined,
    client_id: textOf(user.client_id),
    api_key_hash: textOf(user.api_key_hash)?.match(/^[0-9a-f]{64}$/i)?.[0],
  };
}

export function findCaller(options: AuditOptions, request: AuditRequest): MaybePromise<Caller | undefined> {
  // On Fastify, middleware sees the raw request.
  if (!options.principal) return toCaller(request.user ?? (request as { raw?: AuditRequest }).raw?.user);
  return Promise.resolve(options.principal(request)).then(toCaller);
}

/** The caller's roles in a tenant; undefined if they do not belong to it. */
export function rolesIn(caller: Caller, tenant: string): string[] | undefined {
  if (!isTenant(tenant)) return undefined;
  const held = [tenant, '*']
    .filter((name) => Object.hasOwn(caller.tenants, name))
    .map((name) => caller.tenants[name]);
  if (tenant === caller.tenant) held.push(caller.roles);
  return held.length > 0 ? held.flatMap((roles) => roles ?? []) : undefined;
}

export function requestedTenant(request: AuditRequest): string | undefined {
  const header = request.headers['x-tenant-id'];
  return header ? String(header) : undefined;
}

export function actorOf(caller: Caller | undefined): Actor {
  if (!caller) return { type: 'anonymous' };
  const { type, id, name, email, client_id, api_key_hash } = caller;
  return { type, id, name, email, client_id, api_key_hash };
}
