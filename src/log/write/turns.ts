import { setTimeout as sleep } from 'node:timers/promises';
import type { AuditConfig } from '../../config/audit-config.js';
import { AuditTamperError, AuditUnavailableError } from '../../event/errors.js';
import type { AuditRepository } from '../../repository/audit.repository.js';
import type { SettingRow } from '../../repository/rows.js';
import { Lease, LEASE_KIND } from '../../runtime/lease.js';
import type { LogMessages } from '../../runtime/messages.js';
import type { LogIdentity } from '../keys/identity.js';
import { SignedRows } from '../keys/signed-rows.js';
import { asAdmin } from '../admin-store.js';

/** In milliseconds: how long a process that has died keeps the others waiting, and how often they look. */
const DURATION = 8000;
const POLL = 100;
const ROTATION = 'rotation';
const REMOVAL = 'removal ';

export interface Turn {
  /** The store under the role that may remove and blank events. */
  admin: AuditRepository;
  /** Throws if the turn has passed to another. Call it before each step that records or removes anything. */
  requireTurn: () => Promise<void>;
}

export interface TurnParts {
  config: AuditConfig;
  repository: AuditRepository;
  identity: LogIdentity;
  messages: LogMessages;
  signedRows: SignedRows;
}

const isLive = (row: SettingRow | undefined): boolean => {
  const left = Number(/"until":(\d+)/.exec(row?.value ?? '')?.[1] ?? 0) - Date.now();
  return left > 0 && left <= 2 * DURATION;
};

/**
 * Lets a tenant's purges and erasures, and rotations of the key, run one at a time, in whichever process they start.
 * Otherwise one would check or archive the events that another is removing, and report damage.
 */
export class Turns {
  constructor(private readonly parts: TurnParts) {}

  /** Waits for the tenant's turn. Undefined if the signal fires first. */
  ofTenant<T>(
    tenant: string,
    work: (turn: Turn) => Promise<T>,
    signal?: AbortSignal,
  ): Promise<T | undefined> {
    return asAdmin(this.parts.config, this.parts.repository, (admin) =>
      this.take(admin, tenant, work, signal),
    );
  }

  /**
   * Runs once no tenant's turn is under way. None begins before `endRotation`, or for some seconds after `work`,
   * which leaves time to sign the stored rows anew.
   */
  async ofRotation<T>(work: () => Promise<T>): Promise<T> {
    const { repository, signedRows } = this.parts;
    const lease = new Lease(signedRows, ROTATION, DURATION);
    while (!(await lease.take())) await sleep(POLL);
    const isBusy = (row: SettingRow): boolean => row.name.startsWith(REMOVAL) && isLive(row);
    const afterOthers = async (): Promise<T> => {
      while ((await repository.listSettings(LEASE_KIND)).some(isBusy)) await sleep(POLL);
      return work();
    };
    return lease.keepDuring(afterOthers).catch(async (error: unknown) => {
      await lease.release().catch(() => undefined);
      throw error;
    });
  }

  endRotation(): Promise<void> {
    return this.parts.repository.removeSetting(LEASE_KIND, ROTATION);
  }

  private async take<T>(
    admin: AuditRepository,
    tenant: string,
    work: (turn: Turn) => Promise<T>,
    signal?: AbortSignal,
  ): Promise<T | undefined> {
    // The administrator writes the lease, as an append-only role may lack the right to.
    const rows = new SignedRows(admin, this.parts.identity, this.parts.messages);
    const lease = new Lease(rows, REMOVAL + tenant, DURATION);
    while (!(await this.tryTake(lease))) {
      if (signal?.aborted) return undefined;
      await sleep(POLL);
    }
    const requireTurn = async (): Promise<void> => {
      if (await lease.keep({})) return;
      throw new AuditUnavailableError(
        `Another purge or erasure of tenant ${tenant} has taken over. Retry shortly`,
        'log_changed',
      );
    };
    try {
      return await lease.keepDuring(() => work({ admin, requireTurn }));
    } catch (error) {
      // After a stall or a step of the clock, what looks like damage may be the work of whoever took over.
      if (error instanceof AuditTamperError) await requireTurn();
      throw error;
    } finally {
      await lease.release().catch(() => undefined);
    }
  }

  /** Each side takes its own lease and then looks at the other's, so that they cannot both go on. */
  private async tryTake(lease: Lease): Promise<boolean> {
    const { repository, identity } = this.parts;
    // The rotation's row is read whoever signed it, since its key changes on the way.
    const isRotating = async (): Promise<boolean> =>
      isLive(await repository.readSetting(LEASE_KIND, ROTATION));
    if (await isRotating()) return false;
    await identity.requireUnchanged(repository);
    if (!(await lease.take())) return false;
    if (!(await isRotating())) return true;
    await lease.release();
    return false;
  }
}
