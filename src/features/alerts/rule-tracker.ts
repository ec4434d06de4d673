import { hasCode } from '../../event/errors.js';
import { derivedEventId } from '../../event/identifiers.js';
import { EARLIEST, isoTime } from '../../event/time.js';
import { seqRange, timeRange } from '../../log/read/conditions.js';
import { partsOf } from '../../log/read/event-rows.js';
import { READ_BYTES } from '../../log/read/row-finder.js';
import type { Condition } from '../../repository/audit.repository.js';
import type { EventRow } from '../../repository/rows.js';
import { CLOCK_TOLERANCE } from '../../runtime/clock.js';
import { newRevision, rowNameOf } from '../../settings/setting-kind.js';
import type { LogParts } from '../log-parts.js';
import { ALERT_PROGRESS } from './alert-rule.setting.js';
import { GroupWindows, type Mark } from './group-windows.js';
import { asCounted, asRecalled } from './hit-times.js';
import { type AlertRule, type RuleTerms, termsOf } from './rule-definition.js';
import { FOLDED, type Hit, IS_FOLDED, queriesFor, RuleMatcher } from './rule-matcher.js';

export type TrackerParts = LogParts<'reader' | 'writer' | 'signedRows' | 'clock'>;

/** An alert that has been decided. `id` is its event's. */
interface Firing {
  id: string;
  count: number;
  positions: number[];
  event_types: string[];
  first: string;
  last: string;
}

/** How far a rule has come, as stored. */
interface RuleProgress {
  /** New with each write, so that of two replicas only one can write the next. */
  stamp: string;
  generation: number;
  /** Every event up to this position has been counted. */
  cursor: number;
  floor: number;
  /** The id of the latest `audit_resume` when counting was taken up. */
  resumed?: string;
  marks: Mark[];
  /** Firings that may not be in the log yet. */
  pending: Firing[];
}

/** Another replica has moved a rule on, or the rule has changed. What this one holds is out of date. */
export class Overtaken extends Error {}

/** Without a firing, progress is stored this often. A crash costs only the reading of those events again. */
const SAVE_EVERY = 10_000;
const VALUES_A_QUERY = 200;
const ALERTS_AT_ONCE = 100;
const MAX_TYPES_NAMED = 10;
/** The records of an event that a webhook's receiver did not take whole. */
const SHORTFALLS = ['audit_webhook_set_aside', 'audit_webhook_cut_down'];

function* inChunks<T>(items: T[], length: number): Generator<T[]> {
  for (let at = 0; at < items.length; at += length) yield items.slice(at, at + length);
}

/**
 * Applies one rule to a log. A firing is first stored with the rule's progress, which only one replica can do,
 * and then recorded under the id stored with it. So a crash or a second replica neither loses nor repeats it.
 */
export class RuleTracker {
  readonly matcher: RuleMatcher;
  cursor: number;
  private readonly terms: RuleTerms;
  private windows: GroupWindows;
  private pending: Firing[] = [];
  private stamp: string | undefined;
  private resumed: string | undefined;
  private saved: { cursor: number; at: number };

  private constructor(
    private readonly parts: TrackerParts,
    readonly rule: AlertRule,
  ) {
    this.terms = termsOf(rule);
    this.matcher = new RuleMatcher(rule.tenant, this.terms);
    this.cursor = rule.start;
    this.windows = new GroupWindows(this.terms, rule.start, -Infinity);
    this.saved = { cursor: rule.start, at: performance.now() };
  }

  /** Takes a rule up where it was left, and records the firings that were left unrecorded. */
  static async load(parts: TrackerParts, rule: AlertRule): Promise<RuleTracker> {
    const tracker = new RuleTracker(parts, rule);
    const stored = await parts.signedRows.get<RuleProgress>(ALERT_PROGRESS, rowNameOf(rule));
    if (stored && stored.generation > rule.generation) throw new Overtaken();
    tracker.stamp = stored?.stamp;
    tracker.pending = stored?.pending ?? [];
    if (stored?.generation === rule.generation) await tracker.restore(stored);
    await tracker.fitToLog(stored);
    if (tracker.pending.length > 0) await tracker.recordPending();
    return tracker;
  }

  /** Counts rows in log order. They must include every match after the cursor, up to the position `through`. */
  async count(rows: EventRow[], through: number): Promise<void> {
    const now = this.now();
    const found: [Hit, EventRow][] = [];
    for (const row of rows) {
      const hits = row.seq > this.cursor ? this.matcher.hitsIn(row) : [];
      if (hits.length > 0 && SHORTFALLS.includes(row.event_type) && (await this.isAboutAlert(row))) continue;
      for (const hit of hits) found.push([asCounted(hit, now), row]);
    }
    if (found.length > 0) this.windows.correctMarks(now);
    await this.recall(
      found.map(([hit]) => hit).filter((hit) => this.windows.needsRecall(hit)),
      now,
    );
    for (const [hit, row] of found) {
      const burst = this.windows.add(hit);
      if (burst) this.pending.push(this.firingOf(burst, hit, row));
    }
    const [latest] = found.at(-1) ?? [];
    if (latest) this.windows.trim(latest.recorded);
    this.cursor = Math.max(this.cursor, through);
    if (this.pending.length > 0) {
      await this.save();
      await this.recordPending();
    } else if (performance.now() - this.saved.at > SAVE_EVERY) await this.saveIfMoved();
  }

  async saveIfMoved(): Promise<void> {
    if (this.cursor !== this.saved.cursor) await this.save();
  }

  /** The time, without any recent jump of the clock. */
  private now(): number {
    return Date.now() - this.parts.clock.ahead;
  }

  /** If such a record counted, a receiver that refuses alerts would be sent one after another for ever. */
  private async isAboutAlert(shortfall: EventRow): Promise<boolean> {
    const { seq } = partsOf(shortfall).details;
    if (typeof seq !== 'number') return false;
    return (await this.parts.reader.rowAt(this.rule.tenant, seq))?.event_type === 'audit_alert';
  }

  private async restore({ cursor, floor, marks }: RuleProgress): Promise<void> {
    const { tenant } = this.rule;
    const last = await this.parts.reader.rowAt(tenant, cursor);
    const latest = Math.min(last ? Date.parse(last.created_at) : Infinity, this.now() + CLOCK_TOLERANCE);
    this.windows = new GroupWindows(this.terms, floor, latest);
    this.cursor = cursor;
    this.saved.cursor = cursor;
    for (const some of inChunks(marks, VALUES_A_QUERY)) {
      const groups = new Map<Mark, string | undefined>();
      for await (const rows of this.read([{ column: 'seq', in: some.map(([seq]) => seq) }], 'log'))
        for (const row of rows)
          for (const mark of some)
            if (mark[0] === row.seq) groups.set(mark, this.matcher.groupAt(row, mark[1]));
      for (const mark of some) {
        const group = groups.get(mark) ?? this.matcher.groupAt(undefined, 0);
        if (group === undefined) this.windows.floor = Math.max(this.windows.floor, mark[0]);
        else this.windows.marks.set(group, mark);
      }
    }
  }

  /** `resume` may have set the log's end aside. Counting then starts again at its record. */
  private async fitToLog(stored: RuleProgress | undefined): Promise<void> {
    const { tenant } = this.rule;
    const size = await this.parts.reader.size(tenant);
    const where: Condition[] = [{ column: 'event_type', in: ['audit_resume'] }];
    const [resumed] = await this.parts.reader.rows.page({ tenant, where, order: 'desc' }, 1);
    this.resumed = resumed?.id;
    const isNewBreak = stored?.generation === this.rule.generation && stored.resumed !== this.resumed;
    const soundUpTo = resumed && isNewBreak ? resumed.seq : size;
    if (this.cursor < soundUpTo) return;
    this.cursor = (resumed?.seq ?? size) - 1;
    this.windows = new GroupWindows(this.terms, this.cursor, -Infinity);
    await this.save();
  }

  /** Reads the earlier hits of groups that are not in memory, after a restart or among very many groups. */
  private async recall(hits: Hit[], now: number): Promise<void> {
    const { floor } = this.windows;
    if (hits.length === 0 || floor >= this.cursor) return;
    const wanted = new Set(hits.map(({ group }) => group));
    const earliest = hits.reduce((min, { time }) => Math.min(min, time), Infinity);
    const range = [
      ...timeRange('event_time', Math.max(earliest - this.terms.within, EARLIEST), undefined),
      ...seqRange(floor + 1, this.cursor + 1),
    ];
    const readHits = async (where: Condition[], groups: Set<string>, isFolded: boolean): Promise<void> => {
      for await (const rows of this.read([...where, ...range], 'asc')) {
        const own = rows.filter(({ event_type }) => (event_type === FOLDED) === isFolded);
        const earlier = own
          .flatMap((row) => this.matcher.hitsIn(row))
          .filter(({ group }) => groups.has(group));
        for (const hit of earlier.flatMap((each) => asRecalled(each, now))) this.windows.recall(hit);
      }
    };
    for (const some of inChunks([...wanted], VALUES_A_QUERY))
      for (const { where, groups } of queriesFor(some))
        await readHits([...where, ...this.matcher.where], new Set(groups), false);
    await readHits([IS_FOLDED], wanted, true);
  }

  private read(where: Condition[], order: 'log' | 'asc'): AsyncGenerator<EventRow[]> {
    return this.parts.reader.rows.slices({
      tenant: this.rule.tenant,
      where,
      order,
      bytes: READ_BYTES.following,
    });
  }

  /** The id depends only on the rule and its last event, so even lost progress does not repeat an alert. */
  private firingOf(burst: Hit[], last: Hit, row: EventRow): Firing {
    return {
      id: derivedEventId(Date.parse(row.created_at), `${this.rule.salt} ${row.id} ${last.entry}`),
      count: burst.reduce((sum, { weight }) => sum + weight, 0),
      positions: burst.map(({ seq }) => seq).sort((a, b) => a - b),
      event_types: [...new Set(burst.map(({ event_type }) => event_type))].slice(0, MAX_TYPES_NAMED),
      first: isoTime((burst[0] as Hit).time),
      last: isoTime((burst.at(-1) as Hit).time),
    };
  }

  private async recordPending(): Promise<void> {
    for (const firings of inChunks(this.pending, ALERTS_AT_ONCE))
      await Promise.all(firings.map((firing) => this.record(firing)));
    this.pending = [];
    await this.save();
  }

  private async record({ id, ...counted }: Firing): Promise<void> {
    const { id: rule_id, name, tenant, group_by, within } = this.rule;
    const resource = { type: 'alert_rule', id: rule_id, name };
    const details = { rule_id, group_by, within, ...counted };
    try {
      await this.parts.writer.recordOwn({ id, event_type: 'audit_alert', resource, details }, { tenant });
    } catch (error) {
      // The alert is in the log already, under the name that its rule had then.
      if (!hasCode(error, 'id_conflict')) throw error;
    }
  }

  private async save(): Promise<void> {
    const { cursor, pending, windows } = this;
    const progress: RuleProgress = {
      stamp: newRevision(),
      generation: this.rule.generation,
      cursor,
      floor: windows.floor,
      ...(this.resumed && { resumed: this.resumed }),
      marks: [...windows.marks.values()],
      pending,
    };
    const written = await this.parts.signedRows.update<RuleProgress>(
      ALERT_PROGRESS,
      rowNameOf(this.rule),
      (stored) => (stored?.stamp === this.stamp ? progress : undefined),
    );
    if (!written) throw new Overtaken();
    this.stamp = progress.stamp;
    this.saved = { cursor, at: performance.now() };
  }
}
