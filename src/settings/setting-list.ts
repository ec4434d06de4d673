import { randomBytes } from 'node:crypto';
import type { MaybePromise } from '../config/module-options.js';
import { AuditError, AuditInputError } from '../event/errors.js';
import type { AuditEventInput } from '../event/event.js';
import type { Attribution } from '../log/attribution.js';
import { etagOfRow, requireMatch } from './etag.js';
import type { SettingChange } from './setting-changes.js';
import {
  type ErasedPerson,
  type ListedRow,
  newRevision,
  rowNameOf,
  type SettingKind,
} from './setting-kind.js';
import { type SettingProblem, SettingStore } from './setting-store.js';

/** What to record of a change, and the row to store once the record is at position `seq`. */
export interface Revision<T> {
  /** The end of the record's type. Default `updated`. */
  verb?: string;
  details?: object;
  changes?: AuditEventInput['changes'];
  row(seq: number): T;
}

export const tooMany = ({ label, limit }: Pick<SettingKind, 'label' | 'limit'>): AuditError =>
  new AuditInputError(`A tenant has at most ${limit?.count} ${label}s. Delete one first`, limit?.code, 409);

/** Creates, lists, changes and deletes the settings of a kind that `listedKind` declares. */
export class SettingList<T extends ListedRow> extends SettingStore<T> {
  /** Those in force, the oldest first. */
  async list(tenant: string): Promise<T[]> {
    const { inForce } = await this.review(tenant);
    return inForce.map(({ value }) => value).sort((a, b) => a.created_at.localeCompare(b.created_at));
  }

  async get(tenant: string, id: string): Promise<T> {
    const { value, problem } = await this.find(tenant, id);
    if (value) return value;
    throw this.notFound(problem?.message);
  }

  /** The id starts with `prefix`. `row` adds the kind's own fields to those of every row. */
  async create(
    by: Attribution,
    prefix: string,
    details: object,
    row: (base: Required<ListedRow>, seq: number) => T,
  ): Promise<T> {
    const { tenant } = by;
    const { limit } = this.kind;
    const [id, revision] = [`${prefix}_${randomBytes(10).toString('hex')}`, newRevision()];
    return (await this.change(by, async () => {
      if (limit && (await this.list(tenant)).length >= limit.count) throw tooMany(this.kind);
      return {
        ...this.changeOf(tenant, id, 'created', { details: { ...details, revision } }),
        value: ({ seq, created_at }) => row({ id, tenant, created_at, revision }, seq),
      };
    })) as T;
  }

  /** `plan` runs under the tenant's lock, on the setting as it is then. */
  async update(by: Attribution, id: string, plan: (before: T) => MaybePromise<Revision<T>>): Promise<T> {
    return (await this.change(by, async () => {
      const before = await this.get(by.tenant, id);
      requireMatch(by, etagOfRow(before), this.kind.label);
      return this.revise(by.tenant, id, await plan(before));
    })) as T;
  }

  /** Also ends a setting whose row was deleted, forged or put back. `describe` gives the record's details. */
  async remove(by: Attribution, id: string, describe: (value: T) => object): Promise<void> {
    const { tenant } = by;
    await this.change(by, async () => {
      const { value, problem } = await this.find(tenant, id);
      const isForged = async (): Promise<boolean> =>
        (await this.read(tenant)).forged.includes(rowNameOf({ tenant, id }));
      if (!value && !problem && !(await isForged())) throw this.notFound();
      if (value) requireMatch(by, etagOfRow(value), this.kind.label);
      return this.changeOf(tenant, id, 'deleted', { details: value ? describe(value) : { row_lost: true } });
    });
    await this.removeState(tenant, id);
  }

  /** The ids of the settings that name a person. Null where only the signing key could tell, and it is absent. */
  async findNaming(tenant: string, person: ErasedPerson): Promise<string[] | null> {
    const { signer } = this.parts.identity;
    const { erasure } = this.kind;
    const stored = await this.stored(tenant);
    if (erasure?.needsKey && !signer) return stored.length > 0 ? null : [];
    return stored.filter(({ value }) => erasure?.erase(value, person, signer)).map(({ id }) => id);
  }

  /** Takes a person out of a setting. `precondition` runs under the tenant's lock. */
  async erase(
    by: Attribution,
    id: string,
    person: ErasedPerson,
    precondition: () => Promise<void>,
  ): Promise<void> {
    const { tenant } = by;
    const kept = await this.change(by, async () => {
      await precondition();
      const { value } = await this.find(tenant, id);
      // A row that the log does not confirm must not be signed anew, and does nothing as it is.
      if (!value) return this.changeOf(tenant, id, 'deleted', { details: { row_lost: true } });
      const erased = this.kind.erasure?.erase(value, person, this.parts.identity.requireSigner());
      return this.revise(tenant, id, { details: erased?.details, row: () => erased?.value ?? value });
    });
    if (!kept) await this.removeState(tenant, id);
  }

  private async find(tenant: string, id: string): Promise<{ value?: T; problem?: SettingProblem }> {
    const { inForce, problems } = await this.review(tenant);
    return {
      value: inForce.find((each) => each.id === id)?.value,
      problem: problems.find((each) => each.id === id),
    };
  }

  private revise(tenant: string, id: string, plan: Revision<T>): SettingChange<T> {
    const revision = newRevision();
    const content = { changes: plan.changes, details: { ...plan.details, revision } };
    return {
      ...this.changeOf(tenant, id, plan.verb ?? 'updated', content),
      value: ({ seq }) => ({ ...plan.row(seq), revision }),
    };
  }

  private changeOf(tenant: string, id: string, verb: string, content: object): SettingChange<T> {
    const { name: type } = this.kind;
    const record = { event_type: `audit_${type}_${verb}`, resource: { type, id }, ...content };
    return { name: rowNameOf({ tenant, id }), id, record };
  }

  private async removeState(tenant: string, id: string): Promise<void> {
    for (const kind of this.kind.stateKinds ?? [])
      await this.parts.signedRows.remove(kind, rowNameOf({ tenant, id }));
  }

  private notFound(message = `This tenant has no ${this.kind.label} with that id`): AuditError {
    return new AuditError(404, 'not_found', message);
  }
}
