import { hash, randomBytes } from 'node:crypto';
import type { Caller } from '../../access/caller.js';
import { ROLES } from '../../access/permissions.js';
import {
  AuditInputError,
  AuditTamperError,
  AuditUnavailableError,
  hasCode,
  messageOf,
  quoted,
} from '../../event/errors.js';
import type { Actor, AuditEventInput } from '../../event/event.js';
import { derivedEventId, parseTenant } from '../../event/identifiers.js';
import { API_KEY_PREFIX } from '../../event/redaction.js';
import { isoTime } from '../../event/time.js';
import type { Attribution } from '../../log/attribution.js';
import { listLogs } from '../../log/verify/signed-tree.js';
import { ReportOnce } from '../../runtime/messages.js';
import type { Run } from '../../runtime/task.js';
import type { StoredSetting } from '../../settings/setting-kind.js';
import type { SettingStore } from '../../settings/setting-store.js';
import type { LogParts } from '../log-parts.js';
import { API_KEY, type ApiKey, homeOf } from './api-key.setting.js';

export type NewApiKey = Pick<ApiKey, 'roles' | 'tenant' | 'name' | 'email' | 'expires_at'>;

/** Keys are made on other machines too, so a clock may be this many milliseconds ahead. */
const MAX_SKEW = 3_600_000;

export const hasExpired = ({ expires_at }: ApiKey): boolean =>
  expires_at !== undefined && Date.parse(expires_at) <= Date.now();

export function checkApiKey(wanted: NewApiKey): NewApiKey {
  const unknown = wanted.roles.find((role) => !(ROLES as readonly string[]).includes(role));
  if (unknown !== undefined)
    throw new AuditInputError(`A role is one of ${ROLES.join(', ')}, not ${quoted(unknown)}`);
  parseTenant(homeOf(wanted));
  return wanted;
}

function recordOf(event_type: string, key: ApiKey, api_key_hash: string): AuditEventInput {
  const { id, name, roles, tenant, email, expires_at } = key;
  return {
    event_type,
    resource: { type: 'api_key', id, name },
    details: { roles, tenant, email, expires_at, api_key_hash },
  };
}

const shown = ({ unrecorded, ...key }: ApiKey): ApiKey => key;

const isErased = ({ name, email, revoked_at }: ApiKey): boolean =>
  revoked_at !== undefined && name === undefined && email === undefined;

export type ApiKeyParts = LogParts<
  'repository' | 'messages' | 'signedRows' | 'reader' | 'writer' | 'settings'
>;

/** The service's API keys. */
export class ApiKeys {
  /** Concurrent requests share one read. Nothing is cached, so a revocation holds at once on every replica. */
  private readonly reading = new Map<string, Promise<ApiKey | undefined>>();
  private readonly refusals: ReportOnce;
  private readonly store: SettingStore<ApiKey>;

  constructor(private readonly parts: ApiKeyParts) {
    this.refusals = new ReportOnce(parts.messages);
    this.store = parts.settings.of(API_KEY);
  }

  /** The secret is returned this once. The event comes first, so no key can exist unrecorded. */
  async create(
    wanted: NewApiKey,
    actor?: Attribution['actor'],
    source?: Attribution['source'],
  ): Promise<ApiKey & { key: string }> {
    checkApiKey(wanted);
    const key = API_KEY_PREFIX + randomBytes(32).toString('base64url');
    const digest = hash('sha256', key);
    const stored: ApiKey = {
      id: `key_${randomBytes(6).toString('hex')}`,
      ...wanted,
      created_at: isoTime(Date.now()),
    };
    const record = recordOf('audit_api_key_created', stored, digest);
    const change = { name: digest, id: stored.id, record, value: () => stored };
    await this.store.change({ tenant: homeOf(stored), actor, source }, () => Promise.resolve(change));
    return { ...stored, key };
  }

  /** Every key, or those that one tenant's log records. */
  async list(tenant?: string): Promise<ApiKey[]> {
    const keys: ApiKey[] = [];
    for (const setting of await this.store.stored(tenant)) {
      const refused = setting.ended ? undefined : await this.findObjection(setting);
      keys.push(refused ? { ...setting.value, refused } : shown(setting.value));
    }
    return keys.sort((a, b) => a.created_at.localeCompare(b.created_at));
  }

  /** The keys that one tenant's log records, as they are stored. Unlike `list`, this reads no log. */
  async stored(tenant: string): Promise<ApiKey[]> {
    return (await this.store.stored(tenant)).map(({ value }) => value);
  }

  /** The revocation comes first, so that a leaked key can be stopped even while its log is damaged. */
  async revoke(
    id: string,
    actor?: Attribution['actor'],
    source?: Attribution['source'],
    home?: string,
  ): Promise<ApiKey> {
    const found = (await this.store.stored(home)).find((setting) => setting.id === id);
    if (!found) return this.revokeLost(id, actor);
    const { name: digest, tenant } = found;
    const revoked = await this.markRevoked(digest, { actor, source });
    const key = revoked ?? (await this.store.storedAs(digest))?.value ?? found.value;
    const { state } = key.unrecorded ? {} : await this.store.recorded(tenant, id);
    if (key.unrecorded || (state && !state.ended)) {
      await this.recordRevocation(digest, key, key.unrecorded ?? { actor, source }).catch(
        (error: unknown) => {
          const message = `The key is revoked, and works no more. That is recorded once its log takes writes again. ${messageOf(error)}`;
          throw error instanceof AuditTamperError
            ? new AuditTamperError(message)
            : new AuditUnavailableError(message);
        },
      );
    }
    return shown(key);
  }

  /** Records the revocations that were made while their logs refused writes. */
  async recordRevocations({ inTurn }: Run): Promise<void> {
    const waiting = (await this.store.stored()).filter(({ value }) => value.unrecorded);
    const failure = (tenant: string): string => `A revoked API key of tenant ${tenant} is not recorded yet`;
    await inTurn(new Set(waiting.map(({ tenant }) => tenant)), failure, async (tenant) => {
      for (const { name, value } of waiting.filter((key) => key.tenant === tenant))
        await this.recordRevocation(name, value, value.unrecorded ?? {});
    });
  }

  authenticate(secret: string): Promise<Caller | undefined> {
    return this.callerOf(hash('sha256', secret));
  }

  async callerOf(digest: string): Promise<Caller | undefined> {
    let read = this.reading.get(digest);
    if (!read) {
      read = this.read(digest).finally(() => this.reading.delete(digest));
      this.reading.set(digest, read);
    }
    const key = await read;
    if (!key || hasExpired(key)) return undefined;
    const { id, name, email, roles } = key;
    const tenants: Caller['tenants'] = key.tenant === '*' ? { '*': roles } : {};
    return {
      id,
      name,
      email,
      roles,
      tenant: homeOf(key),
      tenants,
      type: email ? 'user' : 'service',
      api_key_hash: digest,
      exp: key.expires_at ? Date.parse(key.expires_at) / 1000 : undefined,
    };
  }

  /** The ids of a person's keys that still name them or work. A name says whose a key is only if it has no e-mail. */
  async findHeldBy(tenant: string, person: { is(actor: Actor): boolean }): Promise<string[]> {
    const isTheirs = ({ id, name, email }: ApiKey): boolean =>
      person.is({ name, email }) || person.is({ type: email ? 'user' : 'service', id });
    return (await this.stored(tenant)).filter((key) => isTheirs(key) && !isErased(key)).map(({ id }) => id);
  }

  /** The digests of those of these keys whose rows are not yet revoked, or still have their holder. */
  async findUnerased(tenant: string, ids: Set<string>): Promise<string[]> {
    const keys = ids.size > 0 ? await this.store.stored(tenant) : [];
    return keys.filter(({ id, value }) => ids.has(id) && !isErased(value)).map(({ name }) => name);
  }

  /** Changes the row alone. Undefined if it was revoked already. */
  markRevoked(digest: string, unrecorded?: ApiKey['unrecorded']): Promise<ApiKey | undefined> {
    // Through JSON, as a row holds nothing undefined.
    const by = JSON.parse(JSON.stringify({ unrecorded })) as object;
    return this.parts.signedRows.update<ApiKey>(API_KEY.name, digest, (key) =>
      key && !key.revoked_at ? { ...key, revoked_at: new Date().toISOString(), ...by } : undefined,
    );
  }

  async eraseHolder(digest: string): Promise<void> {
    await this.parts.signedRows.update<ApiKey>(API_KEY.name, digest, (stored) => {
      if (!stored || isErased(stored)) return undefined;
      const { name, email, ...key } = stored;
      return key;
    });
  }

  /** The event's id follows from the key, so that two replicas record it once. */
  private async recordRevocation(
    digest: string,
    key: ApiKey,
    by: Pick<Attribution, 'actor' | 'source'>,
  ): Promise<void> {
    const { writer, signedRows, settings } = this.parts;
    const [tenant, event_time] = [homeOf(key), String(key.revoked_at)];
    const id = derivedEventId(Date.parse(event_time), `revoked ${digest}`);
    const record = { ...recordOf('audit_api_key_revoked', key, digest), id, event_time };
    await writer.recordOwn(record, { ...by, tenant }).catch((error: unknown) => {
      if (!hasCode(error, 'id_conflict')) throw error;
    });
    await signedRows.update<ApiKey>(API_KEY.name, digest, (stored) => stored?.unrecorded && shown(stored));
    await settings.follower.remember(tenant);
  }

  /** The key under this digest, if it is in force. */
  private async read(digest: string): Promise<ApiKey | undefined> {
    const key = await this.store.storedAs(digest);
    if (!key || key.ended) return undefined;
    const objection = await this.findObjection(key);
    if (!objection) return key.value;
    this.refusals.report(`Refusing the API key ${key.id}: ${objection}`, key.id);
    return undefined;
  }

  private async findObjection(key: StoredSetting<ApiKey>): Promise<string | undefined> {
    const { created_at, expires_at } = key.value;
    if (expires_at !== undefined && Date.parse(created_at) > Date.now() + MAX_SKEW)
      return 'its expiry was set by a clock that was ahead of this one. Revoke it, and make a new key';
    const { isConfirmed, damagedAt } = await this.store.check(key);
    if (!isConfirmed) return 'the log says that it was revoked, or has no record of it';
    if (damagedAt === undefined) return undefined;
    return `the log is damaged at position ${damagedAt}, which may have revoked it. Run auditcli verify, and make a new key`;
  }

  /** Records the end of a key whose row was deleted or is not authentic, and removes what is left of it. */
  private async revokeLost(id: string, actor?: Attribution['actor']): Promise<ApiKey> {
    const { repository, signedRows, reader, writer } = this.parts;
    // An authentic row that holds this text is another key, named after the lost one.
    const authentic = await signedRows.list(API_KEY.name);
    const rows = (await repository.listSettings(API_KEY.name)).filter(
      ({ name, value }) => !authentic.has(name) && String(value).includes(`"${id}"`),
    );
    for (const tenant of await listLogs(repository)) {
      const { state } = await this.store.recorded(tenant, id);
      if (!state || (state.ended && rows.length === 0)) continue;
      const record = {
        event_type: 'audit_api_key_revoked',
        resource: { type: 'api_key', id },
        details: { row_lost: true },
      };
      const { created_at } = await writer.recordOwn(record, { tenant, actor });
      for (const { name } of rows) await signedRows.remove(API_KEY.name, name);
      const made = await reader.rowAt(tenant, state.seq);
      return { id, roles: [], tenant, created_at: made?.created_at ?? '', revoked_at: created_at };
    }
    throw new AuditInputError('No API key has that id. auditcli api-keys list shows them', 'not_found', 404);
  }
}
