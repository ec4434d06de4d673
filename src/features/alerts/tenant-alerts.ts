import type { Condition } from '../../repository/audit.repository.js';
import type { Commit, EventRow } from '../../repository/rows.js';
import type { Run } from '../../runtime/task.js';
import type { LogParts } from '../log-parts.js';
import type { AlertRule } from './rule-definition.js';
import { IS_FOLDED } from './rule-matcher.js';
import { Overtaken, RuleTracker, type TrackerParts } from './rule-tracker.js';

/** Past this many characters, this process's own events are let go, and read back from the store instead. */
const MAX_KEPT = 4 * 1024 * 1024;
/** Filters longer than this together, as JSON, are too much for one query. This process then sees every event. */
const MAX_CONDITION_LENGTH = 20_000;
const ROWS_AT_ONCE = 1000;

/** The positions `from <= seq < to`, which this process committed, and the rows among them that may count. */
interface OwnStretch {
  from: number;
  to: number;
  rows: EventRow[];
  characters: number;
}

export type TenantParts = TrackerParts & LogParts<'follower'>;

async function requireLease(run: Run): Promise<void> {
  if (!(await run.mayGoOn())) throw new Overtaken();
}

/** Applies one tenant's rules to its log, with one pass over the new events for all of them. */
export class TenantAlerts {
  /** Whether the last round left events uncounted, as when another replica had the lease. */
  isBehind = false;
  private trackers: RuleTracker[] = [];
  private own: OwnStretch | undefined;

  constructor(
    private readonly parts: TenantParts,
    private readonly tenant: string,
  ) {}

  /** Keeps what the rules need of a commit by this process, so that it need not be read back. */
  noteCommit({ first_seq, size, events }: Commit): void {
    if (this.trackers.length === 0) return;
    if (this.own?.to !== first_seq || this.own.characters > MAX_KEPT)
      this.own = { from: first_seq, to: size, rows: [], characters: 0 };
    const { own } = this;
    own.to = size;
    for (const row of events) {
      if (!this.trackers.some(({ matcher }) => matcher.mayCount(row))) continue;
      own.rows.push(row);
      own.characters += (row.actor_part?.length ?? 0) + (row.content_part?.length ?? 0);
    }
  }

  /** Counts the events before the position `size`. `rules` must have been read after that size was. */
  async round(rules: AlertRule[], size: number, run: Run): Promise<void> {
    this.isBehind = false;
    try {
      const isCurrent = this.tracks(rules, size);
      if (isCurrent && this.trackers.every(({ cursor }) => cursor === size - 1)) return;
      await requireLease(run);
      if (!isCurrent) await this.track(rules, size);
      await this.countUpTo(size, run);
    } catch (error) {
      // A tracker that failed half way is ahead of its stored progress, so all start again from there.
      this.trackers = [];
      this.own = undefined;
      this.isBehind = true;
      if (!(error instanceof Overtaken)) throw error;
    }
  }

  async saveProgress(): Promise<void> {
    await Promise.allSettled(this.trackers.map((tracker) => tracker.saveIfMoved()));
  }

  private find({ id, revision }: AlertRule, size: number): RuleTracker | undefined {
    return this.trackers.find(
      ({ rule, cursor }) => rule.id === id && rule.revision === revision && cursor < size,
    );
  }

  private tracks(rules: AlertRule[], size: number): boolean {
    return rules.length === this.trackers.length && rules.every((rule) => this.find(rule, size));
  }

  private async track(rules: AlertRule[], size: number): Promise<void> {
    const trackers: RuleTracker[] = [];
    for (const rule of rules)
      trackers.push(this.find(rule, size) ?? (await RuleTracker.load(this.parts, rule)));
    this.trackers = trackers;
    // The rows kept so far were chosen for other rules.
    this.own = undefined;
  }

  private async countUpTo(size: number, run: Run): Promise<void> {
    const own = this.takeOwn(size);
    if (own) {
      await this.countStored(own.from, run);
      for (let at = 0; at < own.rows.length && !run.signal.aborted; at += ROWS_AT_ONCE)
        await this.count(own.rows.slice(at, at + ROWS_AT_ONCE), run);
      if (run.signal.aborted) return;
      await this.count([], run, own.to - 1);
    }
    await this.countStored(size, run);
  }

  /** Takes the part of this process's stretch that lies before the position `size`. */
  private takeOwn(size: number): Omit<OwnStretch, 'characters'> | undefined {
    const { own } = this;
    if (!own || own.from >= size) return undefined;
    const to = Math.min(own.to, size);
    this.own = { from: to, to: own.to, rows: own.rows.filter(({ seq }) => seq >= to), characters: 0 };
    return { from: own.from, to, rows: own.rows.filter(({ seq }) => seq < to) };
  }

  private async countStored(below: number, run: Run): Promise<void> {
    const after = Math.min(...this.trackers.map(({ cursor }) => cursor));
    const stretch = { after, below, within: this.condition() };
    for await (const { rows, through } of this.parts.follower.read({ tenant: this.tenant }, {}, stretch)) {
      if (run.signal.aborted) return;
      await this.count(rows, run, through);
    }
  }

  private condition(): Condition | undefined {
    const either = [...this.trackers.map(({ matcher }) => matcher.where), [IS_FOLDED]];
    const isUsable =
      either.every(({ length }) => length > 0) && JSON.stringify(either).length <= MAX_CONDITION_LENGTH;
    return isUsable ? { either } : undefined;
  }

  private async count(rows: EventRow[], run: Run, through = rows.at(-1)?.seq ?? -1): Promise<void> {
    await requireLease(run);
    for (const tracker of this.trackers) await tracker.count(rows, through);
  }
}
