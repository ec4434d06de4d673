import { createHmac } from 'node:crypto';
import { parseObject } from '../../event/event.js';
import type { AuditRepository, DerivedRow, DerivedStore } from '../../repository/audit.repository.js';
import type { LogMessages } from '../../runtime/messages.js';
import { rowAt } from '../read/lookups.js';
import type { RowFinder } from '../read/row-finder.js';
import type { LogIdentity } from '../keys/identity.js';

export interface DerivedParts {
  repository: AuditRepository;
  store: DerivedStore;
  finder: RowFinder;
  identity: LogIdentity;
  /** Seals the rows. A process that lacks the signing key has none, and can only verify them. */
  secret: Buffer | undefined;
  messages: LogMessages;
  /** The tenants whose derivations should be brought up to date. */
  due: Set<string>;
  /** The parts that readers could not use, by tenant and derivation. */
  broken: Map<string, Set<string>>;
}

/** How far something was derived. It is written after the rows that it counts on. */
export interface DerivedHead {
  /** New each time the work starts over. Rows of another generation are ignored. */
  generation: string;
  /** The log's size at that start, when every recorded erasure had been carried out. */
  born: number;
  /** The position after the last event that was taken in, and that event's hash. */
  through: number;
  hash: string;
}

/** A row's value, or that it was edited after it was written. */
export const ALTERED = Symbol('altered');
export type Found<T> = T | typeof ALTERED | undefined;

/** After one of these, events that were taken in may have changed. */
const VOIDING_TYPES = ['audit_erase', 'audit_resume'];
const HEAD = 'head';
const REMOVED_AT_A_TIME = 200;

/**
 * The stored rows of one roll-up or index of one tenant. Each is sealed with a secret, so that an edit costs a
 * reader time but cannot change an answer. A seal says who wrote the row. Whether it is true is verification's to say.
 */
export class DerivedRows {
  private readonly prefix: string;

  constructor(
    private readonly parts: DerivedParts,
    private readonly tenant: string,
    name: string,
  ) {
    this.prefix = `${tenant}/${name}/`;
  }

  /** Undefined if there is none under the current key. */
  async readHead<H extends DerivedHead>(isShaped: (head: H) => boolean): Promise<Found<H>> {
    const text = (await this.read('', [HEAD])).get(HEAD);
    if (typeof text !== 'string') return text;
    const head = parseObject(text) as H | undefined;
    return head && [head.born, head.through].every(Number.isSafeInteger) && isShaped(head) ? head : ALTERED;
  }

  async writeHead(head: DerivedHead): Promise<void> {
    const last = await rowAt(this.parts.repository, this.tenant, head.through - 1);
    await this.write('', new Map([[HEAD, JSON.stringify({ ...head, hash: last?.hash })]]));
  }

  /** False once an erasure, a resume or a restore may have changed the events that were taken in. */
  async isCurrent({ born, through, hash }: DerivedHead): Promise<boolean> {
    const { repository } = this.parts;
    const [last, voiding] = await Promise.all([
      rowAt(repository, this.tenant, through - 1),
      repository.countEvents(this.tenant, [
        { column: 'event_type', in: VOIDING_TYPES },
        { column: 'seq', compare: '>=', to: born, isWide: true },
      ]),
    ]);
    return voiding === 0 && last !== undefined && last.hash === hash;
  }

  /** Leaves out rows that are missing, or of another key or generation. */
  async read(generation: string, names: string[], signal?: AbortSignal): Promise<Map<string, Found<string>>> {
    const { store, secret } = this.parts;
    const found = new Map<string, Found<string>>();
    if (names.length === 0) return found;
    const fullNames = names.map((name) => this.prefix + name);
    for (const row of await store.read(this.tenant, fullNames, signal)) {
      if (!row.signature.startsWith(this.stamp(generation))) continue;
      const isAltered = secret !== undefined && row.signature !== this.seal(secret, generation, row);
      found.set(row.name.slice(this.prefix.length), isAltered ? ALTERED : row.value);
    }
    return found;
  }

  async write(generation: string, values: Map<string, string>): Promise<void> {
    const { store, secret } = this.parts;
    if (!secret) throw new Error('Roll-ups and search indexes need the signing key');
    const rows = [...values].map(([name, value]) => ({ name: this.prefix + name, value }));
    await store.write(rows.map((row) => ({ ...row, signature: this.seal(secret, generation, row) })));
  }

  /** Removes the rows named `from <= name < to`. The head's name sorts after every name that starts with a digit. */
  async remove(from: string, to: string): Promise<void> {
    const { store } = this.parts;
    for (;;) {
      const names = await store.list(this.prefix + from, this.prefix + to, REMOVED_AT_A_TIME);
      if (names.length > 0) await store.remove(names);
      if (names.length < REMOVED_AT_A_TIME) return;
    }
  }

  /** The head goes first, so that nothing counts on a row that is gone. */
  async drop(): Promise<void> {
    await this.remove(HEAD, '~');
    await this.remove('', '~');
  }

  private stamp(generation: string): string {
    return `${this.parts.identity.current.id}.${generation}.`;
  }

  private seal(secret: Buffer, generation: string, { name, value }: Omit<DerivedRow, 'signature'>): string {
    const mac = createHmac('sha256', secret).update(`${this.parts.identity.logId}\n${generation}\n${name}\n`);
    return this.stamp(generation) + mac.update(value).digest('base64');
  }
}
