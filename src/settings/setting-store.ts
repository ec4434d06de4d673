import { judgeUnrecorded, mayBeGone } from '../compat/settings/unrecorded-settings.js';
import { quoted } from '../event/errors.js';
import type { Problem } from '../integrity/event-check.js';
import type { Attribution } from '../log/attribution.js';
import type { LogIdentity } from '../log/keys/identity.js';
import type { SignedRows } from '../log/keys/signed-rows.js';
import type { SettingRow } from '../repository/rows.js';
import { etagOf, requireMatch } from './etag.js';
import type { RecordedSettings } from './recorded/recorded-settings.js';
import type { SettingsFollower } from './recorded/settings-follower.js';
import type { SettingChange, SettingChanges, StagedChange } from './setting-changes.js';
import {
  type RecordedState,
  type SettingKind,
  type SettingState,
  type StoredSetting,
} from './setting-kind.js';
import type { SettingKinds } from './setting-kinds.js';

export interface SettingProblem extends Problem {
  /** The setting's id. */
  id: string;
}

export interface SettingReview<T = unknown> {
  inForce: StoredSetting<T>[];
  problems: SettingProblem[];
}

export interface StoreParts {
  identity: LogIdentity;
  kinds: SettingKinds;
  signedRows: SignedRows;
  follower: SettingsFollower;
  changes: SettingChanges;
}

const ATTEMPTS = 3;

/** The settings of one kind. It alone decides which are in force: those whose row is as the log last recorded it. */
export class SettingStore<T = unknown> {
  constructor(
    readonly kind: SettingKind<T>,
    protected readonly parts: StoreParts,
  ) {}

  /** The rows that the log's key signed, whether or not they are in force. */
  async stored(tenant?: string): Promise<StoredSetting<T>[]> {
    const { stored } = await this.read(tenant);
    return stored.filter((setting) => tenant === undefined || setting.tenant === tenant);
  }

  /**
   * Every row that may be this tenant's, or else all of them: those that are signed, and the names of the rest.
   * `rows` are those, if they are read already.
   */
  async read(
    tenant?: string,
    rows?: SettingRow[],
  ): Promise<{ stored: StoredSetting<T>[]; forged: string[] }> {
    const { signedRows } = this.parts;
    const selection = tenant === undefined ? undefined : { tenant, mayContain: this.kind.marksOf?.(tenant) };
    const { signed, forged } = await (rows
      ? signedRows.parse<T>(rows)
      : signedRows.read<T>(this.kind.name, selection));
    return { stored: [...signed].map(([name, value]) => this.describe(name, value)), forged };
  }

  async storedAs(name: string): Promise<StoredSetting<T> | undefined> {
    const value = await this.parts.signedRows.get<T>(this.kind.name, name);
    return value === undefined ? undefined : this.describe(name, value);
  }

  /** What the log last recorded of a setting, and the first damaged position that may have recorded more. */
  async recorded(tenant: string, id: string): Promise<{ state?: RecordedState; damagedAt?: number }> {
    const recorded = await this.parts.follower.current(tenant);
    const state = recorded.find({ kind: this.kind.name, id });
    return { state, damagedAt: recorded.damageAfter(state) };
  }

  /** Whether the log confirms one row, and the first damaged position that may have recorded a later state. */
  async check(setting: StoredSetting<T>): Promise<{ isConfirmed: boolean; damagedAt?: number }> {
    const recorded = await this.parts.follower.current(setting.tenant);
    return {
      isConfirmed: this.isConfirmed(recorded, setting),
      damagedAt: recorded.damageAfter(recorded.find(setting)),
    };
  }

  /**
   * Compares a tenant's rows with its log. A change is recorded before its row is written, so a difference
   * counts only if no pending change explains it and the log stood still while the rows were read.
   */
  async review(
    tenant: string,
    alreadyRead?: StoredSetting<T>[],
    log?: { recorded: RecordedSettings; readRecorded: () => Promise<RecordedSettings> },
  ): Promise<SettingReview<T>> {
    const { changes } = this.parts;
    const readRecorded = log?.readRecorded ?? (() => this.parts.follower.current(tenant));
    let recorded = log?.recorded ?? (await readRecorded());
    let review = this.compare(recorded, alreadyRead ?? (await this.stored(tenant)));
    for (let attempt = 0; attempt < ATTEMPTS && review.problems.length > 0; attempt++) {
      const before = JSON.stringify(recorded.entries);
      const staged = await changes.staged(tenant);
      const stored = await this.stored(tenant);
      recorded = await readRecorded();
      const applies = staged?.kind === this.kind.name && changes.isRecorded(recorded, staged);
      review = this.compare(recorded, applies ? this.withStaged(stored, staged) : stored);
      if (JSON.stringify(recorded.entries) === before) break;
    }
    return review;
  }

  /** Records a change, and then writes its row. `plan` runs under the tenant's lock. */
  change(by: Attribution, plan: () => Promise<SettingChange<T>>): Promise<T | undefined> {
    const checked = async (): Promise<SettingChange<T>> => {
      if (this.kind.isPerTenant) await this.requireCurrent(by);
      return plan();
    };
    return this.parts.changes.make(this.kind.name, by, checked, async () =>
      by.onEtag?.(await this.etag(by.tenant)),
    );
  }

  /** The ETag of a tenant's one setting of this kind. Read it before the setting, so that it is never the newer. */
  async etag(tenant: string): Promise<string> {
    const { entries } = await this.parts.follower.current(tenant);
    const states = this.group().map(({ name }) => entries.find(({ kind }) => kind === name));
    return etagOf([tenant, ...states.map((state) => state && [state.revision, state.seq])]);
  }

  /** Throws if the request was based on another state of the tenant's one setting. */
  async requireCurrent(by: Attribution): Promise<void> {
    if (by.ifMatch === undefined) return;
    const labels = this.group().map(({ label }) => label);
    requireMatch(by, await this.etag(by.tenant), labels.join(' or the '));
  }

  private group(): SettingKind[] {
    const { name, group = name } = this.kind;
    return this.parts.kinds.all.filter((kind) => (kind.group ?? kind.name) === group);
  }

  private describe(name: string, value: T): StoredSetting<T> {
    return { kind: this.kind.name, name, value, ...this.kind.identify(value, name) };
  }

  private isConfirmed(recorded: RecordedSettings, setting: StoredSetting<T>): boolean {
    const state = recorded.find(setting);
    if (setting.ended || state?.ended) return false;
    const isRecorded = state !== undefined && state.revision === setting.revision;
    return judgeUnrecorded(recorded, this.kind, setting, this.parts.identity.signer) ?? isRecorded;
  }

  private compare(recorded: RecordedSettings, stored: StoredSetting<T>[]): SettingReview<T> {
    const { name, label, remedy, isPerTenant } = this.kind;
    const review: SettingReview<T> = { inForce: [], problems: [] };
    const report = ({ id }: SettingState, code: string, what: string): void => {
      const message = `The ${isPerTenant ? label : `${label} ${quoted(id)}`} ${what}. ${remedy}`;
      review.problems.push({ seq: null, code, message, id });
    };
    for (const setting of stored) {
      if (this.isConfirmed(recorded, setting)) review.inForce.push(setting);
      else if (!setting.ended)
        report(setting, 'stale_setting', 'is not stored as the log last recorded it, and is not obeyed');
    }
    for (const state of recorded.withoutRow(name, stored))
      if (!this.kind.hasNoRows && !mayBeGone(recorded, this.kind, state))
        report(state, 'missing_setting', 'was deleted, and the log has no record of that');
    return review;
  }

  private withStaged(stored: StoredSetting<T>[], { name, value }: StagedChange): StoredSetting<T>[] {
    if (stored.some((setting) => setting.name === name && setting.ended)) return stored;
    const others = stored.filter((setting) => setting.name !== name);
    return value === undefined ? others : [...others, this.describe(name, value as T)];
  }
}
