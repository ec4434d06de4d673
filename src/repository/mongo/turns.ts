import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Model } from 'mongoose';
import type { TurnDocument } from './schemas.js';

/**
 * A line for writers who keep losing the race. It is for fairness alone: the unique commit keeps the log
 * safe whoever jumps it, so a ticket can simply lapse when its holder dies or its clock is wrong.
 */
export class Turns {
  constructor(
    private readonly tickets: Model<TurnDocument>,
    private readonly lifetime: number,
  ) {}

  /** Those of these tenants that somebody is waiting for. */
  async contested(tenants: string[]): Promise<string[]> {
    const waitedFor = new Set((await this.live()).flatMap((ticket) => ticket.tenants));
    return tenants.filter((tenant) => waitedFor.has(tenant));
  }

  async take<T>(tenants: string[], work: () => Promise<T>): Promise<T> {
    const at = Date.now();
    const _id = `${at}-${randomUUID()}`;
    const isAhead = (ticket: TurnDocument): boolean =>
      ticket._id < _id && ticket.tenants.some((name) => tenants.includes(name));
    await this.tickets.create({ _id, at, tenants });
    try {
      const deadline = performance.now() + this.lifetime;
      while (performance.now() < deadline && (await this.live()).some(isAhead)) await sleep(3);
      return await work();
    } finally {
      await this.tickets.deleteMany({ $or: [{ _id }, { at: { $lt: Date.now() - this.lifetime } }] });
    }
  }

  private live(): Promise<TurnDocument[]> {
    return this.tickets
      .find({ at: { $gt: Date.now() - this.lifetime, $lt: Date.now() + this.lifetime } })
      .lean();
  }
}
