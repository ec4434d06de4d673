import { AuditError, AuditInputError, AuditTamperError, quoted } from '../../event/errors.js';
import type { Attribution } from '../../log/attribution.js';
import { partsOf } from '../../log/read/event-rows.js';
import { clipped } from '../../log/spans.js';
import { Ledger } from '../../log/verify/ledger.js';
import { newRevision } from '../../settings/setting-kind.js';
import type { SettingStore } from '../../settings/setting-store.js';
import type { LogParts } from '../log-parts.js';
import { type Hold, HOLD, HOLD_ID, type StoredHold } from './hold.setting.js';

export type HoldParts = LogParts<'repository' | 'identity' | 'config' | 'reader' | 'settings'>;

const NO_HOLD: Hold = { held: false, reason: null, since: null };
const [HELD, LIFTED] = ['held:', 'lifted:'];
const MAX_REASON = 2000;

export const underHold = (tenant: string, reason: string | null): AuditError =>
  new AuditError(
    409,
    'legal_hold',
    `The tenant ${tenant} is under a legal hold (${quoted(reason ?? 'its reason cannot be read')}), so nothing is purged or erased. ` +
      'Lift it with DELETE /audit/hold or auditcli release',
  );

/** Legal holds, which stop every purge and erasure of a tenant. */
export class Holds {
  private readonly store: SettingStore<StoredHold>;

  constructor(private readonly parts: HoldParts) {
    this.store = parts.settings.of(HOLD);
  }

  /** The hold as the tenant's log last recorded it. A signed row holds too if the log has lost every record. */
  async get(tenant: string): Promise<Hold> {
    const { state } = await this.store.recorded(tenant, HOLD_ID);
    if (state?.revision?.startsWith(LIFTED)) return NO_HOLD;
    const row = (await this.store.storedAs(tenant))?.value;
    if (row?.held && (!state || state.revision === row.revision))
      return { held: true, reason: row.reason, since: row.since };
    if (!state) return NO_HOLD;
    const record = await this.parts.reader.rowAt(tenant, state.seq);
    const { reason = null, since = null } = (record ? partsOf(record).details : {}) as Partial<Hold>;
    return { held: true, reason, since };
  }

  /** It changes with the retention period too. */
  etag(tenant: string): Promise<string> {
    return this.store.etag(tenant);
  }

  /** Setting it again changes the reason, and keeps the date. */
  async set(reason: unknown, by: Attribution): Promise<Hold> {
    if (typeof reason !== 'string' || reason.trim() === '' || reason.length > MAX_REASON)
      throw new AuditInputError(`A legal hold needs its reason, of up to ${MAX_REASON} characters`);
    return this.change(by, async () => ({
      held: true,
      reason: this.parts.config.redactor.clean(reason.toWellFormed()),
      since: (await this.get(by.tenant)).since ?? new Date().toISOString(),
    }));
  }

  /** Records nothing where there is plainly no hold. */
  async lift(by: Attribution): Promise<Hold> {
    const etag = await this.etag(by.tenant);
    const { state, damagedAt } = await this.store.recorded(by.tenant, HOLD_ID);
    const row = await this.parts.repository.readSetting(HOLD.name, by.tenant);
    const stored = (await this.store.storedAs(by.tenant))?.value;
    const isInStep = row ? stored?.held === false && stored.revision === state?.revision : !state;
    if (!isInStep || damagedAt !== undefined) return this.change(by, () => Promise.resolve(NO_HOLD));
    await this.store.requireCurrent(by);
    by.onEtag?.(etag);
    return NO_HOLD;
  }

  /** Call it before each step that removes anything, since another replica may set a hold at any time. */
  async requireNone(tenant: string): Promise<void> {
    const { held, reason } = await this.get(tenant);
    if (held) throw underHold(tenant, reason);
  }

  /** Like `requireNone`, and also throws if damage that no break has recorded may hide a hold's record. */
  async requireNoneHidden(tenant: string): Promise<void> {
    const { repository, identity, settings } = this.parts;
    const followed = await settings.follower.complete(tenant);
    await this.requireNone(tenant);
    const { damagedAt } = await this.store.recorded(tenant, HOLD_ID);
    if (damagedAt === undefined) return;
    const { breaks } = await Ledger.read(repository, identity, tenant);
    const [gap] = clipped(followed?.recorded.gaps ?? [], Math.max(damagedAt, breaks.at(-1)?.seq ?? 0));
    if (!gap) return;
    throw new AuditTamperError(
      `The log of tenant ${tenant} is damaged: nothing was removed, because position ${gap[0]} may have recorded a legal hold. ` +
        'Run auditcli verify to see how, and auditcli resume to record the break',
    );
  }

  private async change(by: Attribution, next: () => Promise<Hold>): Promise<Hold> {
    let hold = NO_HOLD;
    await this.store.change(by, async () => {
      hold = await next();
      const { held, reason, since } = hold;
      const revision = `${held ? HELD : LIFTED}${newRevision()}`;
      const record = held
        ? { event_type: 'audit_hold_set', details: { reason, since, revision } }
        : { event_type: 'audit_hold_lifted', details: { revision } };
      return { name: by.tenant, id: HOLD_ID, record, value: () => ({ ...hold, revision }) };
    });
    return hold;
  }
}
