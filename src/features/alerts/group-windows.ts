import { isAhead } from '../../runtime/clock.js';
import type { RuleTerms } from './rule-definition.js';
import type { Hit } from './rule-matcher.js';

/**
 * The hit at which a group last fired. It names the group by a position, and so holds no personal data. If that
 * event is erased or purged, a restart ends the group's cooldown.
 */
export type Mark = [seq: number, entry: number, recorded: number];

/** What one rule keeps, whatever the number of groups. */
const LIMITS = { groups: 5000, hits: 25_000, marks: 2000 };

/** How far behind its group's newest event another may be dated, and still find its neighbours. */
const LATENESS = 300_000;

interface Window {
  /** By time. */
  hits: Hit[];
  weight: number;
}

/** The first run of hits that lies within the duration and reaches the count. */
function findBurst(hits: Hit[], { count, within }: RuleTerms): Hit[] | undefined {
  let from = 0;
  let weight = 0;
  for (const [to, hit] of hits.entries()) {
    weight += hit.weight;
    for (; hit.time - (hits[from] as Hit).time > within; from++) weight -= (hits[from] as Hit).weight;
    if (weight >= count) return hits.slice(from, to + 1);
  }
  return undefined;
}

/**
 * Counts one rule's hits by group, with no I/O. The windows are only a cache of the log: before a hit is added,
 * `needsRecall` says whether its group's earlier hits must be read again.
 */
export class GroupWindows {
  /** The oldest firing first. */
  readonly marks = new Map<string, Mark>();
  /** The group that was longest without a hit comes first. */
  private readonly windows = new Map<string, Window>();
  private hitCount = 0;

  constructor(
    private readonly terms: RuleTerms,
    /** Hits up to this position are never recalled: they are older than the rule, or may have fired already. */
    public floor: number,
    /** No hit that is missing from the windows is dated later than this. */
    private forgottenUntil: number,
    private readonly limits = LIMITS,
  ) {}

  get size(): { groups: number; hits: number; marks: number } {
    return { groups: this.windows.size, hits: this.hitCount, marks: this.marks.size };
  }

  needsRecall(hit: Hit): boolean {
    const { count, within } = this.terms;
    if (count === 1 || hit.time - within > this.forgottenUntil) return false;
    return !this.windows.has(hit.group) && !this.isSpent(hit);
  }

  /** Takes back a hit that was counted before. */
  recall(hit: Hit): void {
    if (!this.isSpent(hit)) this.insert(hit);
  }

  /** Takes hits in log order. Gives those that fire the rule, if this one completes them. */
  add(hit: Hit): Hit[] | undefined {
    const { count, cooldown } = this.terms;
    if (this.isSpent(hit)) return undefined;
    const window = this.insert(hit);
    const burst = window.weight >= count ? findBurst(window.hits, this.terms) : undefined;
    if (!burst) return undefined;
    this.drop(hit.group, window);
    this.marks.delete(hit.group);
    if (count > 1 || cooldown > 0) this.marks.set(hit.group, [hit.seq, hit.entry, hit.recorded]);
    return burst;
  }

  /** Ends the cooldowns that a wrong clock has dated in the future. When they began is not known. */
  correctMarks(now: number): void {
    for (const mark of this.marks.values()) if (isAhead(mark[2], now)) mark[2] = now - this.terms.cooldown;
  }

  /** Brings the state back within its limits. `now` is when the log took the latest hit. */
  trim(now: number): void {
    const { within, cooldown } = this.terms;
    for (const [group, window] of this.windows) {
      const newest = window.hits.at(-1)?.time ?? -Infinity;
      const isFull = this.windows.size > this.limits.groups || this.hitCount > this.limits.hits;
      if (!isFull && newest + within + LATENESS >= now) break;
      this.forgottenUntil = Math.max(this.forgottenUntil, newest);
      this.drop(group, window);
    }
    for (const [group, [seq, , recorded]] of this.marks) {
      if (this.marks.size <= this.limits.marks && recorded + cooldown + within + LATENESS >= now) break;
      // The group loses any cooldown that is left, and groups not in memory count only from its position on.
      this.floor = Math.max(this.floor, seq);
      this.marks.delete(group);
    }
  }

  /** Whether the hit came before its group's last firing, or in the cooldown after it. */
  private isSpent({ group, seq, recorded }: Hit): boolean {
    const mark = this.marks.get(group);
    return mark !== undefined && (seq <= mark[0] || recorded < mark[2] + this.terms.cooldown);
  }

  private insert(hit: Hit): Window {
    const { count, within } = this.terms;
    const window = this.windows.get(hit.group) ?? { hits: [], weight: 0 };
    this.windows.delete(hit.group);
    this.windows.set(hit.group, window);
    const { hits } = window;
    while (hits[0] && (hits[0].time < hit.time - within - LATENESS || hits.length > 2 * count + 20)) {
      // A full window gives up the end that is further from the new hit.
      const isLate = hit.time - hits[0].time < (hits.at(-1) as Hit).time - hit.time;
      const isOld = hits[0].time < hit.time - within;
      window.weight -= ((isLate && !isOld ? hits.pop() : hits.shift()) as Hit).weight;
      this.hitCount--;
    }
    hits.splice(hits.findLastIndex(({ time }) => time <= hit.time) + 1, 0, hit);
    window.weight += hit.weight;
    this.hitCount++;
    return window;
  }

  private drop(group: string, window: Window): void {
    this.windows.delete(group);
    this.hitCount -= window.hits.length;
  }
}
