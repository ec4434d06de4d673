import { waitAtMost } from '../runtime/deadline.js';
import { queryTimeout } from './store-errors.js';

interface Lane {
  held: number;
  waiting: Set<() => void>;
}

/**
 * Shares something that cannot be taken back, such as a connection, among tenants. One alone may have all the
 * `shared` slots. The `spare` ones are only for a tenant that has none, and a freed slot goes to whoever has fewest.
 */
export class TenantSlots {
  private held = 0;
  /** The tenant that was served longest ago comes first. */
  private readonly lanes = new Map<string, Lane>();

  /** A wait of more than `timeout` milliseconds fails as a query that took too long. */
  constructor(
    private readonly slots: { shared: number; spare: number },
    private readonly timeout = Infinity,
  ) {}

  async run<T>(tenant: string, work: () => PromiseLike<T>): Promise<T> {
    const release = await this.take(tenant);
    try {
      return await work();
    } finally {
      release();
    }
  }

  /** Resolves to the function that gives the slot back, which may be called more than once. */
  async take(tenant: string): Promise<() => void> {
    const lane = this.lanes.get(tenant) ?? { held: 0, waiting: new Set() };
    this.lanes.set(tenant, lane);
    if (this.hasRoom(lane)) this.grant(tenant, lane);
    else await this.wait(tenant, lane);
    let isHeld = true;
    return () => {
      if (!isHeld) return;
      isHeld = false;
      this.held--;
      lane.held--;
      this.forgetIfIdle(tenant, lane);
      this.wake();
    };
  }

  private hasRoom(lane: Lane): boolean {
    return this.held < this.slots.shared + (lane.held === 0 ? this.slots.spare : 0);
  }

  private grant(tenant: string, lane: Lane): void {
    this.held++;
    lane.held++;
    this.lanes.delete(tenant);
    this.lanes.set(tenant, lane);
  }

  private async wait(tenant: string, lane: Lane): Promise<void> {
    let proceed = (): void => undefined;
    const granted = new Promise<void>((resolve) => {
      proceed = () => {
        lane.waiting.delete(proceed);
        this.grant(tenant, lane);
        resolve();
      };
    });
    lane.waiting.add(proceed);
    await waitAtMost(this.timeout, granted);
    if (!lane.waiting.has(proceed)) return;
    lane.waiting.delete(proceed);
    this.forgetIfIdle(tenant, lane);
    throw queryTimeout();
  }

  private wake(): void {
    let neediest: Lane | undefined;
    for (const lane of this.lanes.values())
      if (lane.waiting.size > 0 && lane.held < (neediest?.held ?? Infinity)) neediest = lane;
    if (neediest && this.hasRoom(neediest)) neediest.waiting.values().next().value?.();
  }

  private forgetIfIdle(tenant: string, lane: Lane): void {
    if (lane.held === 0 && lane.waiting.size === 0) this.lanes.delete(tenant);
  }
}

/** The slots of a store that can run `connections` long reads at once. The last is the spare one. */
export const readSlots = (connections: number, timeout: number): TenantSlots =>
  new TenantSlots({ shared: connections - 1, spare: 1 }, timeout);
