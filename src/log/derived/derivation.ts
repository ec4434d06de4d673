import { randomBytes } from 'node:crypto';
import type { Extent } from '../read/lookups.js';
import { ALTERED, type DerivedParts, DerivedRows, type Found, type DerivedHead } from './derived-rows.js';

/** A part of a derivation that does not match the events, and the first position that it covers. */
export interface Mismatch {
  seq: number;
  part: string;
}

/** Something that is computed from one tenant's events behind the writes, and only makes reads quicker. */
export abstract class Derivation<H extends DerivedHead = DerivedHead> {
  readonly rows: DerivedRows;
  /** Set where growing reads the events back, and so gets only a small share of the time while writers are busy. */
  readonly yieldsToWriters: boolean = false;

  constructor(
    protected readonly parts: DerivedParts,
    protected readonly tenant: string,
    /** For its rows' names, and for messages. */
    readonly name: string,
  ) {
    this.rows = new DerivedRows(parts, tenant, name.replaceAll(' ', '-'));
  }

  /** The head of a new generation, which has taken in nothing. */
  begin({ first, size }: Extent): H {
    return this.empty({ generation: randomBytes(8).toString('hex'), born: size, through: first, hash: '' });
  }

  readHead(): Promise<Found<H>> {
    return this.rows.readHead<H>((head) => this.isShaped(head));
  }

  /** The head, if it may be relied on. */
  async currentHead(): Promise<H | undefined> {
    const head = this.unlessAltered('head', await this.readHead());
    return head && (await this.rows.isCurrent(head)) ? head : undefined;
  }

  /** Takes in some more events. Resolves to the head to store, or to undefined if too few wait. */
  abstract grow(head: H, extent: Extent): Promise<H | undefined>;
  /** Makes again one part that a purge has reached or a reader could not use. Undefined if there is none. */
  abstract mend(head: H, extent: Extent): Promise<H | undefined>;
  /** Compares with the events the parts that start at `from <= seq < to`. */
  abstract check(head: H, extent: Extent, from: number, to: number): AsyncGenerator<Mismatch>;

  protected abstract empty(head: DerivedHead): H;
  protected abstract isShaped(head: H): boolean;

  /** The parts that readers could not use. The set is made on first use, so that small tenants leave nothing in memory. */
  protected get broken(): Set<string> {
    const key = `${this.tenant}/${this.name}`;
    const parts = this.parts.broken.get(key) ?? new Set<string>();
    this.parts.broken.set(key, parts);
    return parts;
  }

  /** A part's value. One that is missing or altered is noted, so that it is made again. */
  protected usable<T>(part: string, found: Found<T>): T | undefined {
    const value = this.unlessAltered(part, found);
    if (value !== undefined) return value;
    this.broken.add(part);
    this.parts.due.add(this.tenant);
    return undefined;
  }

  private unlessAltered<T>(part: string, found: Found<T>): T | undefined {
    if (found !== ALTERED) return found;
    if (!this.broken.has(part)) {
      this.parts.messages.error(
        `Ignoring the ${this.name} of tenant ${this.tenant}, part ${part}: it was altered in the store`,
      );
    }
    this.broken.add(part);
    return undefined;
  }
}
