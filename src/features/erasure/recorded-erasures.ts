import { AuditTamperError, hasCode, messageOf } from '../../event/errors.js';
import { asAdmin } from '../../log/admin-store.js';
import type { Ledger } from '../../log/verify/ledger.js';
import type { Progress } from '../../log/verify/log-walk.js';
import { listLogs, type SignedStore } from '../../log/verify/signed-tree.js';
import { findUnfinished, leftIn, readErasures } from '../../log/verify/unfinished-erasures.js';
import type { AuditRepository } from '../../repository/audit.repository.js';
import type { ApiKeys } from '../api-keys/index.js';
import type { Holds } from '../holds/index.js';
import type { LogParts } from '../log-parts.js';

export interface RecordedErasureParts extends SignedStore, LogParts<'config' | 'messages' | 'derived'> {
  holds: Holds;
  apiKeys: ApiKeys;
}

const isHold = (error: unknown): boolean => hasCode(error, 'legal_hold');

/** Carries out the erasures that the log records. It needs no more than the records, and is safe to repeat. */
export class RecordedErasures {
  constructor(private readonly parts: RecordedErasureParts) {}

  async finish(
    tenant: string,
    ledger: Ledger,
    admin: AuditRepository,
    { onProgress, signal }: { onProgress?: Progress; signal?: AbortSignal } = {},
  ): Promise<void> {
    const { repository, derived, holds } = this.parts;
    await this.eraseKeys(tenant, ledger);
    const batches = await findUnfinished(repository, tenant, ledger);
    const total = leftIn(batches);
    // Roll-ups name people. They are made again once no erasure is unfinished.
    if (total > 0) await derived.drop(tenant);
    let done = 0;
    for (const { name, part, positions, left } of batches) {
      if (signal?.aborted) break;
      await holds.requireNone(tenant);
      await admin.blankPart(name, part, positions);
      done += left;
      onProgress?.(done, total);
    }
    if (total > 0) derived.due.add(tenant);
  }

  /** The part of every unfinished erasure that needs the current signing key. Under a hold, keys are only revoked. */
  async finishKeys(): Promise<void> {
    for (const tenant of await listLogs(this.parts.repository)) {
      const ledger = await readErasures(this.parts, tenant);
      if (!ledger) continue;
      await this.eraseKeys(tenant, ledger).catch((error: unknown) => {
        if (!isHold(error) && !(error instanceof AuditTamperError)) throw error;
        this.parts.messages.warn(`An erasure in tenant ${tenant} stays unfinished. ${messageOf(error)}`);
      });
    }
  }

  /** Finishes an erasure that was cut short, or says why it cannot. Resolves to whether a legal hold is in the way. */
  async finishCutShort(tenant: string, signal: AbortSignal): Promise<boolean> {
    const { config, repository, messages, holds, apiKeys } = this.parts;
    const ledger = await readErasures(this.parts, tenant);
    if (!ledger) return false;
    const keys = await apiKeys.findUnerased(tenant, ledger.erasedKeys);
    const left = leftIn(await findUnfinished(repository, tenant, ledger));
    if (left === 0 && keys.length === 0) return false;
    const holders = keys.length > 0 ? ` and the holders of ${keys.length} API keys` : '';
    const what = `An erasure in tenant ${tenant} was cut short, and left ${left} parts of events${holders}`;
    try {
      // Keys' rows need no admin, so they go even where the events cannot.
      await this.eraseKeys(tenant, ledger);
      if (left > 0) {
        await holds.requireNoneHidden(tenant);
        await asAdmin(config, repository, async (admin) => {
          await this.finish(tenant, ledger, admin, { signal });
          await admin.scrub();
        });
      }
      if (!signal.aborted) messages.warn(`${what}. They are now erased`);
      return false;
    } catch (error) {
      const remedy = isHold(error) ? 'It goes on once the hold is lifted' : 'Run auditcli erase again';
      messages.error(`${what}, which are STILL STORED. ${remedy}. ${messageOf(error)}`);
      return isHold(error);
    }
  }

  /** The log has revoked these keys, so no hold stops that in their rows. A hold does keep their holders. */
  private async eraseKeys(tenant: string, ledger: Ledger): Promise<void> {
    const { apiKeys, holds } = this.parts;
    const rows = await apiKeys.findUnerased(tenant, ledger.erasedKeys);
    for (const row of rows) await apiKeys.markRevoked(row);
    for (const row of rows) {
      await holds.requireNoneHidden(tenant);
      await apiKeys.eraseHolder(row);
    }
  }
}
