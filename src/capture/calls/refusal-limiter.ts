import type { AuditConfig } from '../../config/audit-config.js';
import type { Draft } from '../../event/draft.js';
import { DEFAULT_TENANT } from '../../event/event.js';
import type { EventWriter } from '../../log/write/event-writer.js';
import type { Jobs } from '../../runtime/jobs.js';

const WINDOW = 60_000;
const MAX_NAMES = 50;
const MAX_ENTRIES = 500;

/** Refusals of one kind from one address. Alert rules count them by these fields. */
interface RefusalCount extends Pick<Draft, 'event_type' | 'category' | 'severity' | 'result'> {
  ip?: string;
  count: number;
}

interface Fold {
  count: number;
  first: number;
  last: number;
  types: Map<string, number>;
  addresses: Map<string, number>;
  entries: Map<string, RefusalCount>;
}

function tally(counts: Map<string, number>, name: string): void {
  const key = counts.has(name) || counts.size < MAX_NAMES ? name : 'other';
  counts.set(key, (counts.get(key) ?? 0) + 1);
}

/** Past the limit a new address is left out. The kinds are as few as the host's routes. */
function enter(
  entries: Map<string, RefusalCount>,
  { event_type, category, severity, result, source }: Draft,
): void {
  const kind = { event_type, category, severity, result };
  const full = { ...kind, ip: source.ip };
  const fields = entries.size < MAX_ENTRIES || entries.has(JSON.stringify(full)) ? full : kind;
  const key = JSON.stringify(fields);
  entries.set(key, { ...fields, count: (entries.get(key)?.count ?? 0) + 1 });
}

/** Bounds how fast callers with no credentials can grow the log. Past the rate, their refusals are counted. */
export class RefusalLimiter {
  private admitted = 0;
  private readonly folds = new Map<string, Fold>();
  private window: NodeJS.Timeout | undefined;

  constructor(private readonly parts: { config: AuditConfig; writer: EventWriter; jobs: Jobs }) {
    parts.jobs.atShutdown('writable', () => this.flush());
  }

  /** Whether a refusal gets an event of its own. If not, it has been counted. */
  admit(draft: Draft): boolean {
    this.openWindow();
    this.admitted++;
    if (this.admitted <= this.parts.config.anonymousRefusalsPerMinute) return true;
    this.fold(draft);
    return false;
  }

  /** Counts a refusal towards the one event that is recorded when the minute ends, or the log closes. */
  fold(draft: Draft): void {
    const { tenant, event_type, event_time, source } = draft;
    this.openWindow();
    const name = this.folds.has(tenant) || this.folds.size < MAX_NAMES ? tenant : DEFAULT_TENANT;
    const fold: Fold = this.folds.get(name) ?? {
      count: 0,
      first: event_time,
      last: 0,
      types: new Map(),
      addresses: new Map(),
      entries: new Map(),
    };
    this.folds.set(name, fold);
    fold.count++;
    fold.last = event_time;
    tally(fold.types, event_type);
    if (source.ip) tally(fold.addresses, source.ip);
    enter(fold.entries, draft);
  }

  private openWindow(): void {
    this.window ??= setTimeout(() => this.flush(), WINDOW).unref();
  }

  private flush(): void {
    for (const [tenant, { count, first, last, types, addresses, entries }] of this.folds) {
      const details = {
        count,
        first: new Date(first),
        last: new Date(last),
        event_types: [...types].map(([event_type, times]) => ({ event_type, count: times })),
        addresses: [...addresses].map(([ip, times]) => ({ ip, count: times })),
        refusals: [...entries.values()],
      };
      const event = { event_type: 'audit_refusals_folded', result: 'unauthorized' as const, details };
      void this.parts.writer.buffer.add(
        this.parts.writer.draftOwn(event, { tenant, actor: { type: 'anonymous' } }),
      );
    }
    clearTimeout(this.window);
    this.folds.clear();
    this.admitted = 0;
    this.window = undefined;
  }
}
